// Looking into a container with `docker top` and exec, for a helper that cannot use /proc. All but
// the list of processes needs a shell in the image, and a container that is not paused.
import type { Duplex } from 'node:stream';
import { ignoringDockerFailure, type Docker } from '../docker/client';
import type { Container } from '../docker/containers';
import { signalFirst, top } from '../docker/control';
import { readFromContainer } from '../docker/files';
import { exec, execStream, type ExecResult } from '../docker/output';
import {
  MAX_FILE_BYTES,
  type ContainerProcesses,
  type Listener,
  type OpenFile,
  type Process,
  type Signal,
} from './inside';
import { parseEnvironment, parseListeners, parseProcess, parseUid, programOf } from './proc-text';

const SEPARATOR = '\n--rewind--\n';
const SEPARATE = "printf '\\n--rewind--\\n'";

/** Comparing cgroups limits the list to this container's processes, even with --pid=host. */
const LIST = `
  read own </proc/$$/cgroup
  for p in /proc/[0-9]*; do
    read group <$p/cgroup && [ "$group" = "$own" ] && [ $p != /proc/$$ ] || continue
    for file in stat cmdline status; do cat $p/$file; ${SEPARATE}; done
  done 2>/dev/null`;

const DESCRIBE = `
  cd /proc/$0 && readlink cwd || exit
  ${SEPARATE}; cat environ; ${SEPARATE}; ls -l fd; ${SEPARATE}; cat net/unix net/tcp net/tcp6; exit 0`;

const PERL_RELAY = `
  use Socket qw(:DEFAULT :addrinfo);
  my ($host, $port) = @ARGV;
  my $to = $port ? (getaddrinfo($host, $port))[1]{addr} : pack_sockaddr_un($host);
  socket(my $s, sockaddr_family($to), SOCK_STREAM, 0) or exit;
  connect($s, $to) or exit;
  while (1) {
    my $ready = ''; vec($ready, $_, 1) = 1 for 0, fileno $s;
    select($ready, undef, undef, undef);
    my ($from, $into) = vec($ready, 0, 1) ? (*STDIN, $s) : ($s, *STDOUT);
    sysread($from, my $bytes, 65536) or exit;
    syswrite($into, $bytes);
  }`;
const BASH_RELAY =
  'exec 3<>/dev/tcp/$0/$1 || exit; cat <&3 & a=$!; cat <&0 >&3 & wait -n; kill $a $!';

/** A script that joins its standard streams to a socket, with whichever tool the image has. */
const RELAY = `
  command -v perl >/dev/null && exec perl -e "$0" "$2" $3
  [ -n "$3" ] || exit
  command -v bash >/dev/null && exec bash -c "$1" "$2" $3
  exec nc "$2" $3`;

/** A process with the id that it has inside the container. */
interface InnerProcess extends Process {
  uid: number;
}

interface Details {
  cwd: string;
  environment: Record<string, string>;
  openFiles: OpenFile[];
  listeners: Listener[];
}

/** Undefined if the container's processes cannot be listed at all. */
export async function lookThroughDocker(
  docker: Docker,
  container: Container,
): Promise<ContainerProcesses | undefined> {
  const rows = await top(docker, container, 'pid,ppid,sid,stat,comm,args');
  const processes = rows?.some(([pid]) => Number(pid) === container.pid)
    ? rows
        .filter(([, , , state = '']) => !/^Z(?!.*l)/.test(state))
        .map(([pid, parent, session, state = '', name = '', args = '']) => ({
          pid: Number(pid),
          parent: Number(parent),
          session: Number(session),
          ...programOf(name, args.split(' ')),
          isSuspended: state.startsWith('T'),
        }))
    : await listInside(docker, container);
  return processes && new ThroughDocker(docker, container, processes);
}

async function listInside(
  docker: Docker,
  container: Container,
): Promise<InnerProcess[] | undefined> {
  const listing = exec(docker, container, ['sh', '-c', LIST], { user: '0' });
  const result = await ignoringDockerFailure(listing);
  const texts = result?.stdout.split(SEPARATOR) ?? [];
  const found: InnerProcess[] = [];
  while (texts.length >= 3) {
    const [stat = '', cmdline = '', status = ''] = texts.splice(0, 3);
    const process = parseProcess(stat, cmdline);
    if (process) found.push({ ...process, uid: parseUid(status) });
  }
  return found.length > 0 ? found.sort((a, b) => a.pid - b.pid) : undefined;
}

/** Compares processes without the spaces and unusual characters, which ps changes. */
const signatureOf = ({ name, args }: Process): string => (name + args.join('')).replace(/\W/g, '');

class ThroughDocker implements ContainerProcesses {
  readonly first?: Process;
  private inner?: Promise<InnerProcess[] | undefined>;
  private readonly details = new Map<Process, Promise<Details | undefined>>();

  constructor(
    private readonly docker: Docker,
    private readonly container: Container,
    readonly processes: Process[],
  ) {
    this.first = processes.find(({ pid }) => pid === container.pid) ?? processes[0];
  }

  async workingDirectory(process: Process): Promise<string | undefined> {
    return (await this.describe(process))?.cwd;
  }

  async environment(process: Process): Promise<Record<string, string> | undefined> {
    return (await this.describe(process))?.environment;
  }

  /** The open files are never cached, because callers watch them change. */
  async openFiles(process: Process): Promise<OpenFile[] | undefined> {
    return (await this.fetchDetails(process))?.openFiles;
  }

  async listeners(process: Process): Promise<Listener[] | undefined> {
    return (await this.describe(process))?.listeners;
  }

  /** Tries a shell first, because Docker's archive API cannot see secrets on a tmpfs. */
  async readFile(path: string): Promise<string | undefined> {
    const script = `[ -f "$0" ] && [ -r "$0" ] || exit 3; head -c ${MAX_FILE_BYTES} "$0"`;
    const result = await this.shell(script, path);
    if (result?.code === 0 || result?.code === 3) return result.code ? undefined : result.stdout;
    return readFromContainer(this.docker, this.container, path, MAX_FILE_BYTES);
  }

  async listFolder(path: string): Promise<string[]> {
    return (await this.shell('ls "$0"', path))?.stdout.split('\n').filter(Boolean) ?? [];
  }

  async signal(process: Process, signal: Signal): Promise<boolean> {
    // The first process cannot be suspended from inside its container.
    if (process === this.first) return signalFirst(this.docker, this.container, signal);
    const matches = await this.matching(process);
    const pids = matches.map(({ pid }) => pid).join(' ');
    const result =
      pids && (await this.shell(`kill -s $0 ${pids}`, signal.slice(3), matches[0]?.uid));
    return result !== '' && result?.code === 0;
  }

  async connect(process: Process, listener: Listener, asRoot: boolean): Promise<Duplex> {
    const [inner] = await this.matching(process);
    if (!inner) throw new Error('it has exited');
    const where = 'port' in listener ? [listener.address, String(listener.port)] : [listener.path];
    const command = ['sh', '-c', RELAY, PERL_RELAY, BASH_RELAY, ...where];
    return execStream(this.docker, this.container, command, String(asRoot ? 0 : inner.uid));
  }

  /** `docker top` gives the machine's process ids, which mean nothing inside. */
  private async matching(process: Process): Promise<InnerProcess[]> {
    if ('uid' in process) return [process as InnerProcess];
    const all = await (this.inner ??= listInside(this.docker, this.container));
    return all?.filter((each) => signatureOf(each) === signatureOf(process)) ?? [];
  }

  private describe(process: Process): Promise<Details | undefined> {
    const details = this.details.get(process) ?? this.fetchDetails(process);
    this.details.set(process, details);
    return details;
  }

  private async fetchDetails(process: Process): Promise<Details | undefined> {
    const [inner] = await this.matching(process);
    if (!inner) return undefined;
    const pid = String(inner.pid);
    let result = await this.shell(DESCRIBE, pid, inner.uid);
    // /proc hides a server that has changed its user even from that user, so try a privileged root.
    if (result?.code === 1) result = await this.shell(DESCRIBE, pid, 0, true);
    if (result?.code !== 0) return undefined;
    const [cwd = '', environ = '', links = '', tables = ''] = result.stdout.split(SEPARATOR);
    const openFiles = [...links.matchAll(/^l.(.).*? -> (.*)$/gm)].map(([, mode, path = '']) => ({
      path,
      writable: mode === 'w',
    }));
    return {
      cwd: cwd.trimEnd(),
      environment: parseEnvironment(environ),
      openFiles,
      listeners: parseListeners(tables, openFiles, cwd.trimEnd()),
    };
  }

  private shell(
    script: string,
    argument: string,
    uid = 0,
    privileged = false,
  ): Promise<ExecResult | undefined> {
    const options = { user: String(uid), privileged };
    return ignoringDockerFailure(
      exec(this.docker, this.container, ['sh', '-c', script, argument], options),
    );
  }
}
