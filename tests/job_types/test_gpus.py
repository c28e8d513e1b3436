import numpy as np
import pytest

from soroush_sched.job_types.catalog import JOB_TYPES
from soroush_sched.job_types.gpus import MODELS, Gpu, recognise
from soroush_sched.job_types.modelled import MODEL_NOTE, modelled_table
from tests.conftest import ROOT

# Published ratios of training speed that no parameter comes from: (GPU, the GPU that it is over, kind, ratios).
LAMBDA = [  # SSD and WaveGlow; BERT-large and Transformer-XL base and large; Tacotron 2
    (gpu, "v100", kind, ratios)
    for gpu, by_kind in {
        "a10": ([0.94, 1.69], [1.58, 1.29, 1.46], [1.34]),
        "rtx4090": ([2.15, 3.41], [3.67, 3.29, 3.8], [2.63]),
        "a100": ([2.92, 4.88], [6.25, 4.4, 6.42], [4.44]),
        "a100_pcie_40g": ([2.46, 4.11], [4.42, 3.35, 4.99], [3.04]),
        "h100": ([5.63, 9.6], [12.33, 6.6, 10.69], [6.93]),
        "h100_pcie": ([3.41, 5.53], [8.08, 4.95, 7.43], [4.92]),
        "h200": ([6.57, 11.25], [15.06], [10.26]),
        "b200": ([10.03, 18.65], [23.5], [15.59]),
    }.items()
    for kind, ratios in zip(("convolution", "transformer", "recurrent"), by_kind, strict=True)
]
MILABENCH = [  # ConvNeXt, RegNet, FocalNet and Lightning; T5, Reformer, Whisper, DINOv2 and LoRA
    ("h200", "h100", "convolution", [1.205, 1.073, 1.099, 1.108]),
    ("l40s", "h100", "convolution", [0.454, 0.381, 0.561, 0.536]),
    ("h200", "h100", "transformer", [1.22, 1.183, 0.965, 1.172, 1.123]),
    ("l40s", "h100", "transformer", [0.303, 0.281, 0.427, 0.23, 0.31]),
]
LLM_FOUNDRY = [  # MPT of 760M, 1B, 7B and 13B parameters, on 8 GPUs with sequences of 2,048
    ("h100", "a100", "transformer", [1.947, 2.216, 2.293, 2.118]),
    ("a100_40g", "a100", "transformer", [0.930, 0.939, 0.793, 0.738]),
]
NVIDIA = [
    ("a100", "v100", "convolution", [2.56, 3.10, 3.40, 3.26, 1.92]),  # ResNet-50, ResNeXt, SSD, U-Net, Mask R-CNN
    ("a100_40g", "v100", "transformer", [5.84, 2.97, 4.07]),  # Transformer, and Transformer-XL base and large
    ("a100_40g", "v100", "recurrent", [3.81]),  # GNMT
    ("a100_40g", "v100", "recommendation", [2.17]),  # NCF
    ("a100", "v100", "recommendation", [4.29]),  # DLRM
]
NVIDIA_INFERENCE = [
    ("t4", "v100", "convolution", [0.326, 0.571]),  # ResNeXt, SSD
    ("t4", "v100", "transformer", [0.230, 0.223, 0.352]),  # Transformer-XL base and large, BERT-large
]
HELD_OUT = {
    "Lambda, other models": LAMBDA,
    "milabench, other models": MILABENCH,
    "llm-foundry": LLM_FOUNDRY,
    "NVIDIA, training": NVIDIA,
    "NVIDIA, other models' inference on the T4": NVIDIA_INFERENCE,
}
HELD_OUT["All"] = [row for rows in HELD_OUT.values() for row in rows]
GUIDE = (ROOT / "docs/job-types.md").read_text(encoding="utf-8")


def speed(name, kind):
    gpu = recognise(name)
    return 1 if name == "v100" else getattr(MODELS[gpu.model], kind) * gpu.factor


@pytest.mark.parametrize("source", HELD_OUT)
def test_the_stated_error_holds(source):
    errors = [
        abs(speed(gpu, kind) / speed(base, kind) / ratio - 1)
        for gpu, base, kind, ratios in HELD_OUT[source]
        for ratio in ratios
    ]
    median, most, worst = np.percentile(errors, [50, 90, 100])
    assert f"| {source} | {len(errors)} | {median:.0%} | {most:.0%} | {worst:.0%} |" in GUIDE
    assert source != "All" or f"{median:.0%} on newer GPUs" in MODEL_NOTE


@pytest.mark.parametrize(
    ("name", "model", "factor"),
    [
        ("NVIDIA-A100-SXM4-80GB", "a100", 1),
        ("a100_80g", "a100", 1),
        ("a10080gb", "a100", 1),
        ("NVIDIA A100-SXM4-40GB", "a100", 0.86),
        ("a100_40", "a100", 0.86),
        ("A100 40 GB", "a100", 0.86),
        ("NVIDIA-A100-80GB-PCIe", "a100", 0.94),
        ("nvidia_a100-pcie-40gb", "a100", 0.94 * 0.86),
        ("NVIDIA-H100-80GB-HBM3", "h100", 1),
        ("NVIDIA-H100-PCIe", "h100", 0.6),
        ("nvidia-h200-141gb", "h200", 1),
        ("NVIDIA-B200", "b200", 1),
        ("nvidia-tesla-t4", "t4", 1),
        ("NVIDIA-A10", "a10", 1),
        ("NVIDIA-L40S", "l40s", 1),
        ("NVIDIA-GeForce-RTX-4090", "rtx4090", 1),
        ("rtx_4090", "rtx4090", 1),
        ("Tesla-V100-SXM2-16GB", "v100", 1),
        ("V100M32", "v100", 1),
        ("Tesla-P100-PCIE-16GB", "p100", 1),
    ],
)
def test_names_that_leave_no_doubt(name, model, factor):
    assert recognise(name)._replace(on_pcie=False) == Gpu(model, factor)


@pytest.mark.parametrize(
    ("name", "model", "factor", "guess"),
    [
        ("NVIDIA-A100-SXM4-80GB-MIG-3g.40gb", "a100", 3 / 7, "3/7"),
        ("nvidia_h100_80gb_hbm3_1g.10gb", "h100", 1 / 7, "1/7"),
        ("a100_2g", "a100", 2 / 7, "2/7"),
        ("a100_7g.40gb", "a100", 0.86, "7/7"),  # no faster than the card that it is the whole of
        ("a100_1g.5gb", "a100", 0.86 * (1 / 7), "1/7"),
        ("NVIDIA-H100-NVL", "h100", 0.6, "PCIe"),
        ("Tesla-T4-SHARED", "t4", 1, "'shared'"),
        ("NVIDIA-GeForce-RTX-4090-D", "rtx4090", 1, "'d'"),
    ],
)
def test_names_that_need_a_guess_say_so(name, model, factor, guess):
    gpu = recognise(name)
    assert (gpu.model, gpu.factor) == (model, factor) and guess in gpu.guess


OTHERS = "NVIDIA-A10G L40 L4 a40 T400 rtx_a1000 gh200 gb200 v100s h20 a100_10gb a100_mig 1g.10gb a100+h100 G2 gpu cpu"
OTHERS += " a100_5gb a100_5g v100_8g t4_4g a10_6g"  # parts of a GPU, named by their memory


@pytest.mark.parametrize("name", OTHERS.split())
def test_other_gpus_are_not_taken_for_ours(name):
    assert recognise(name) is None


def test_more_columns_leave_gavels_three_as_they_were():
    plain, wide = modelled_table(), modelled_table(tuple(MODELS))
    assert plain.gpu_types == wide.gpu_types[:3] == ("v100", "p100", "k80")
    for job in JOB_TYPES:
        assert wide.speeds(job.name, 4, True)[:3].tolist() == plain.speeds(job.name, 4, True).tolist()
        assert (wide.pair_speeds(job.name, "A3C", 1) > 0).all() and (wide.speeds(job.name, 8) > 0).all()


@pytest.mark.parametrize(
    ("job_type", "on_t4", "on_h100"),
    [
        ("ResNet-50 (batch size 128)", 0.35, 5.1),
        ("Transformer (batch size 256)", 0.35, 10),
        ("Transformer (batch size 16)", 0.35, (30 + 2 * 16) / 30),  # held back by the host
        ("CycleGAN", 0.35, 5.1),
        ("A3C", 1, 1),
    ],
)
def test_the_gain_depends_on_the_family_and_the_batch(job_type, on_t4, on_h100):
    v100, _, _, t4, h100 = modelled_table(("t4", "h100")).speeds(job_type, 1)
    assert (t4 / v100, h100 / v100) == pytest.approx((on_t4, on_h100))
