// The helper's container: what it runs, what it sees and what it may do.
import type { ContainerCreateOptions, MountSettings } from 'dockerode';
import { INTERNAL_LABEL } from '../../../protocol';
import { CONTAINED, NODE_FLAGS, type ContainedSettings } from '../../../protocol/launch';
import { hasOption, type DockerInfo } from './docker-info';

export const HELPER_LABEL_VALUE = 'helper';

export const LABELS = {
  image: 'rewind.helper.image',
  /** The account for which `auto` chose a container, and why. */
  chosenFor: 'rewind.helper.chosen-for',
  reason: 'rewind.helper.reason',
};

const CAPABILITIES = [
  // To read and write files whoever owns them.
  'DAC_OVERRIDE',
  // To give a copy its original's owner, mode, times, ACLs and file capabilities.
  'CHOWN',
  'FOWNER',
  'FSETID',
  'SETFCAP',
  // To copy device nodes. It can open none.
  'MKNOD',
  // To raise a background copy's priority again once somebody waits for it.
  'SYS_NICE',
];

/** With the engine's PID namespace, these let it observe a database server and talk to it. */
const OBSERVING_CAPABILITIES = [
  // To see the server's environment, open files and sockets.
  'SYS_PTRACE',
  // To connect from inside its network namespace, and as its user.
  'SYS_ADMIN',
  'SETUID',
  // To ask it to shut down.
  'KILL',
];

export interface Definition {
  /** False where Docker will not allow that: the helper then uses `docker top` and exec. */
  observes: boolean;
  image: string;
  /** Docker's socket, as a path on its own host. */
  dockerSocket: string;
  settings: ContainedSettings;
  labels: Record<string, string>;
}

export function containerOptions(
  info: DockerInfo,
  { image, dockerSocket, settings, labels, observes }: Definition,
): ContainerCreateOptions {
  const { dataRoot, folders } = settings;
  // A slave mount lets go of whatever the machine unmounts below it.
  const follow = (Source: string, Target = Source): MountSettings => ({
    Type: 'bind',
    Source,
    Target,
    BindOptions: { Propagation: 'rslave' },
  });
  return {
    Image: image,
    Entrypoint: ['node'],
    Cmd: [...NODE_FLAGS, `${CONTAINED.home}/helper.js`, 'contained', JSON.stringify(settings)],
    User: '0:0',
    WorkingDir: '/',
    // Snapshots are named by the user's clock.
    Env: [`TZ=${Intl.DateTimeFormat().resolvedOptions().timeZone}`, 'NODE_OPTIONS='],
    Labels: {
      ...labels,
      [INTERNAL_LABEL]: HELPER_LABEL_VALUE,
      [LABELS.image]: image,
    },
    Healthcheck: { Test: ['NONE'] },
    StopSignal: 'SIGTERM',
    HostConfig: {
      AutoRemove: true,
      Init: false,
      NetworkMode: 'none',
      CapDrop: ['ALL'],
      CapAdd: [...CAPABILITIES, ...(observes ? OBSERVING_CAPABILITIES : [])],
      PidMode: observes ? 'host' : undefined,
      // SELinux would keep it from other containers' files, and from the socket.
      SecurityOpt: ['no-new-privileges', 'label=disable'],
      UsernsMode: hasOption(info, 'userns') ? 'host' : undefined,
      Mounts: [
        { Type: 'bind', Source: dockerSocket, Target: CONTAINED.dockerSocket },
        // Docker makes this one a slave by itself, and copes where the machine does not allow that.
        isPodman(info) ? follow(dataRoot) : { Type: 'bind', Source: dataRoot, Target: dataRoot },
        ...(folders ? [{ ...follow('/', CONTAINED.hostView), ReadOnly: true }] : []),
        ...(folders ?? []).map((folder) => follow(folder)),
      ],
    },
  };
}

const isPodman = (info: DockerInfo): boolean => 'BuildahVersion' in info;
