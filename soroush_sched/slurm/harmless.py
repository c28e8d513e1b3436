"""The settings that a replay can leave out at any value, by their names in Slurm 20.11 to 26.05.

Names are spelled out and not matched by prefix, so that one from a newer release is not passed over. Limits that only
turn a job away are harmless, since the jobs on record got in. So are defaults for a request, since the record has
what each job was given.
"""

from soroush_sched.files.names import fold


def _names(*groups: str) -> frozenset[str]:
    return frozenset(fold(name) for group in groups for name in group.split())


CONFIG = _names(
    # The daemons, their addresses, files and logs
    """AuthAltParameters AuthAltTypes AuthInfo AuthType CertgenParameters CertgenType CertmgrParameters CertmgrType
    CommunicationParameters ControlAddr ControlMachine BackupAddr BackupController CredType DataParserParameters
    DebugFlags EioTimeout EpilogMsgTime FirstJobId GroupUpdateForce GroupUpdateTime HASH_VAL HashPlugin HttpParserType
    JobCredentialPrivateKey JobCredentialPublicCertificate KeepAliveTime LogTimeFormat MailDomain MailProg MaxJobId
    MessageTimeout MetricsAuthUsers MetricsParameters MetricsType MinJobAge MULTIPLE_SLURMD NEXT_JOB_ID PluginDir
    PrivateData ReconfigFlags RoutePlugin ScronParameters SerializerParameters SerializerPlugins SLURM_CONF
    SLURM_VERSION SlurmctldAddr SlurmctldDebug SlurmctldHost SlurmctldHttpAuthParameters SlurmctldLogFile
    SlurmctldPidFile SlurmctldPlugstack SlurmctldPort SlurmctldPrimaryOffProg SlurmctldPrimaryOnProg
    SlurmctldSyslogDebug SlurmctldTimeout SlurmdDebug SlurmdHttpAuthParameters SlurmdLogFile SlurmdParameters
    SlurmdPidFile SlurmdPort SlurmdSpoolDir SlurmdSyslogDebug SlurmdUser SlurmrestdHttpAuthParameters
    SlurmrestdParameters SlurmSchedLogFile SlurmSchedLogLevel SlurmstepdParameters SlurmUser StateSaveLocation
    TCPTimeout TLSParameters TLSType TreeWidth UrlParserType""",
    # Keeping records
    """AccountingStorageBackupHost AccountingStorageExternalHost AccountingStorageHost AccountingStorageParameters
    AccountingStoragePass AccountingStoragePort AccountingStorageTRES AccountingStorageType AccountingStorageUser
    AccountingStoreFlags AccountingStoreJobComment AcctGatherEnergyType AcctGatherFilesystemType
    AcctGatherInterconnectType AcctGatherNodeFreq AcctGatherProfileType ExtSensorsFreq ExtSensorsType
    InterconnectOFEDPort JobAcctGatherFrequency JobAcctGatherParams JobAcctGatherType JobCompHost JobCompLoc
    JobCompParams JobCompPass JobCompPort JobCompType JobCompUser MaxDBDMsgs SysfsInterfaces TrackWCKey""",
    # What happens inside a job's recorded run, or ends it
    """BatchStartTimeout BcastExclude BcastParameters CoreSpecPlugin CpuFreqDef CpuFreqGovernors DefRuntimePlugin
    GetEnvTimeout GpuFreqDef InactiveLimit InteractiveStepOptions JobContainerType JobFileAppend JobRequeue
    KillOnBadExit KillWait LaunchParameters LaunchType MaxBatchRequeue MaxStepCount MpiDefault MpiParams NamespaceType
    PlugStackConfig ProctrackType PropagatePrioProcess PropagateResourceLimits PropagateResourceLimitsExcept
    RequeueExit RequeueExitHold SbcastParameters SrunEpilog SrunPortRange SrunProlog SwitchParameters SwitchType
    TaskEpilog TaskPlugin TaskPluginParam TaskProlog TmpFS UsePam VSizeFactor WaitTime X11Parameters""",
    # cgroup.conf
    """AllowedDevicesFile AllowedKmemSpace AllowedRAMSpace AllowedSwapSpace CgroupAutomount CgroupJobIdPaths
    CgroupMountpoint CgroupPlugin CgroupSlice ConstrainCores ConstrainDevices ConstrainKmemSpace ConstrainRAMSpace
    ConstrainSwapSpace EnableControllers EnableExtraControllers IgnoreSystemd IgnoreSystemdOnFailure MaxKmemPercent
    MaxRAMPercent MaxSwapPercent MemorySwappiness MinKmemSpace MinRAMSpace SystemdTimeout TaskAffinity""",
    # Submission, and when a job becomes eligible
    """DefCpuPerGPU DefMemPerCPU DefMemPerGPU DefMemPerNode DependencyParameters DisableRootJobs EnforcePartLimits
    GresTypes JobDefaults MaxArraySize MaxJobCount MaxMemPerCPU MaxMemPerNode MaxNodeCount MaxTasksPerNode""",
    # Finding and mending failed nodes. An export has no outages
    """HealthCheckInterval HealthCheckNodeState HealthCheckProgram HealthCheckTimeout RebootProgram ReturnToService
    SlurmdTimeout UnkillableStepProgram UnkillableStepTimeout""",
    # Details of preemption, power saving, prologs and topology, which are listed themselves where they are on
    """EpilogTimeout PreemptExemptTime PrEpParameters PrEpPlugins PrologEpilogTimeout PrologFlags PrologTimeout
    ResumeFailProgram ResumeProgram ResumeRate ResumeTimeout SchedulerTimeSlice SuspendExcNodes SuspendExcParts
    SuspendExcStates SuspendProgram SuspendRate SuspendTimeout TopologyParam""",
)
PLUGIN_PREFIXES = ("pmix", "energyipmi", "profilehdf5", "profileinfluxdb")
"""The one exception. These plugins have their own files, and take no part in scheduling."""

PARTITION = _names(
    """AllocNodes AllowAccounts AllowGroups AllowQos Alternate CpuBind Default DefCpuPerGPU DefMemPerCPU DefMemPerGPU
    DefMemPerNode DenyAccounts DenyQos DisableRootJobs GraceTime Hidden JobDefaults MaxMemPerCPU MaxMemPerNode MaxNodes
    MinNodes ResumeTimeout RootOnly SuspendTimeout""",
    # The nodes name their partitions
    "Nodes NodeSets TotalCPUs TotalNodes TRES",
)

NODE = _names(
    """ActiveFeatures AllocMem AllocTRES Arch AveWatts BcastAddr BootTime CapWatts CfgTRES Comment ConsumedJoules
    CPUAlloc CpuBind CPUErr CPULoad CurrentWatts ExtSensorsJoules ExtSensorsTemp ExtSensorsWatts Extra FreeMem GresUsed
    InstanceId InstanceType LastBusyTime LowestJoules NextState NodeAddr NodeHostName OS Port Reason ResumeAfterTime
    SlurmdStartTime TLSCertLastRenewal TLSCertTokenSet TmpDisk Version"""
)

_PER_JOB = """MaxTRES MaxTRESPerJob MaxTRESPJ MaxTRESPerNode MaxTRESMins MaxTRESMinsPerJob MaxTRESMinsPJ MaxWall
    MaxWallDurationPerJob MaxWallPerJob MaxWallPJ MinTRES MinTRESPerJob GrpSubmit GrpSubmitJobs MaxSubmit MaxSubmitJobs
    MaxSubmitPA MaxSubmitPU MaxSubmitJobsPA MaxSubmitJobsPU MaxSubmitJobsPerAccount MaxSubmitJobsPerUser"""
ASSOCIATION = _names("Comment ID Lineage LFT RGT ParentID QOS", _PER_JOB)
QOS = _names("Descr Description GraceTime ID PreemptExemptTime", _PER_JOB)
