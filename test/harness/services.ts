import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { freePorts } from './ports.js';
import { Program } from './program.js';

export const redisArguments = (port: number) => [
  '--bind',
  '127.0.0.1',
  '--port',
  `${port}`,
  '--save',
  '',
];

export type Broker = 'redis' | 'nats' | 'rabbitmq' | 'mosquitto' | 'kafka' | 'sqs';

export function findService(
  name: string,
  folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'],
) {
  const path = folders
    .map((folder) => join(folder, name))
    .find((candidate) => existsSync(candidate));
  if (path) return path;
  throw new Error(`${name} is not installed. On Debian or Ubuntu: sudo apt-get install ${name}`);
}

/** The copies of the project with another version of Nest are in .tmp too. */
function findMoto() {
  const folders = ['.tmp/moto/bin', '../moto/bin', ...(process.env.PATH ?? '').split(delimiter)];
  const path = folders.map((folder) => resolve(folder, 'moto_server')).find(existsSync);
  if (path) return path;
  throw new Error(
    'moto is not installed. Run: micromamba create -y -p .tmp/moto -c conda-forge moto flask flask-cors python=3.12',
  );
}

/** Debian keeps the programs of each version in a folder of its own, which is not on the PATH. */
function findPostgresProgram(name: string) {
  const root = '/usr/lib/postgresql';
  const ofDebian = existsSync(root) ? readdirSync(root).map((each) => join(root, each, 'bin')) : [];
  const path = [...ofDebian, ...(process.env.PATH ?? '').split(delimiter)]
    .map((folder) => join(folder, name))
    .find(existsSync);
  if (path) return path;
  throw new Error(
    'PostgreSQL is not installed. On Debian or Ubuntu: sudo apt-get install postgresql',
  );
}

/** A new PostgreSQL server on loopback, with no password. */
export class Postgres {
  /** PostgreSQL refuses to run as root, so root runs it as the user "nobody". */
  private readonly user = process.getuid?.() === 0 ? 65534 : undefined;
  private readonly folder = mkdtempSync(join(tmpdir(), 'postgres-'));
  private port?: number;
  private server?: Program;

  async start() {
    if (this.user) chownSync(this.folder, this.user, this.user);
    const init = this.run('initdb', ['--no-sync', '--no-locale', '-A', 'trust', '-U', 'test']);
    await init.waitFor(/Success/);
    await init.exited;
    [this.port] = await freePorts(1);
    this.server = this.run('postgres', ['-F', '-h', '127.0.0.1', '-p', `${this.port}`, '-k', '']);
    await this.server.waitFor(/ready to accept connections/);
  }

  urlOf(database: string) {
    return `postgres://test@127.0.0.1:${this.port}/${database}`;
  }

  async stop() {
    // After SIGKILL, its shared memory would stay.
    await this.server?.kill('SIGQUIT');
    rmSync(this.folder, { recursive: true, force: true });
  }

  private run(name: string, args: string[]) {
    const { user, folder } = this;
    const asUser = user ? ['setpriv', `--reuid=${user}`, `--regid=${user}`, '--clear-groups'] : [];
    const [command, ...rest] = [...asUser, findPostgresProgram(name), '-D', folder, ...args];
    return new Program(command, rest, { LC_ALL: 'C' });
  }
}

/** Starts brokers on loopback when they are first asked for, and shares them. */
export class Brokers {
  private readonly ports = new Map<Broker, Promise<number>>();
  private readonly programs: Program[] = [];
  private readonly folder = mkdtempSync(join(tmpdir(), 'brokers-'));

  portOf(broker: Broker) {
    if (!this.ports.has(broker)) this.ports.set(broker, this.start(broker));
    return this.ports.get(broker)!;
  }

  async stop() {
    await Promise.all(this.programs.map((program) => program.killGroup('SIGKILL')));
    rmSync(this.folder, { recursive: true, force: true });
  }

  private async start(broker: Broker) {
    const [port] = await freePorts(1);
    if (broker === 'redis') {
      await this.run('redis-server', redisArguments(port)).waitFor(/Ready to accept/);
    } else if (broker === 'nats') {
      const args = ['-a', '127.0.0.1', '-p', `${port}`, '-js', '-sd', this.folder];
      await this.run('nats-server', args).waitFor(/Server is ready/);
    } else if (broker === 'sqs') {
      const moto = new Program(findMoto(), ['-H', '127.0.0.1', '-p', `${port}`], {
        AWS_EC2_METADATA_DISABLED: 'true',
      });
      this.programs.push(moto);
      await moto.waitFor(/Running on http/);
    } else if (broker === 'mosquitto') {
      const config = this.write(
        'mosquitto.conf',
        `listener ${port} 127.0.0.1\nallow_anonymous true\n`,
      );
      await this.run('mosquitto', ['-c', config]).waitFor(/running/);
    } else if (broker === 'rabbitmq') await this.startRabbit(port);
    else return this.startKafka();
    return port;
  }

  /** librdkafka's mock cluster lives inside a client, which connects to that in place of its broker list. */
  private async startKafka() {
    const kcat = this.run('kcat', [
      '-b',
      '127.0.0.1:1',
      '-X',
      'test.mock.num.brokers=1',
      '-C',
      '-t',
      'idle',
    ]);
    return Number((await kcat.waitFor(/replaced with 127\.0\.0\.1:(\d+)\s/))[1]);
  }

  private async startRabbit(port: number) {
    const [epmd, distribution] = await freePorts(2);
    findService('rabbitmq-server');
    // Left to Erlang, epmd would become a daemon that listens on every address.
    this.run('epmd', ['-address', '127.0.0.1', '-port', `${epmd}`]);
    // Debian's script on the PATH changes to the user rabbitmq, and to the system's folders.
    const server = new Program(findService('rabbitmq-server', ['/usr/lib/rabbitmq/bin']), [], {
      HOME: this.folder,
      ERL_EPMD_PORT: `${epmd}`,
      ERL_EPMD_ADDRESS: '127.0.0.1',
      RABBITMQ_NODENAME: 'test@localhost',
      RABBITMQ_DIST_PORT: `${distribution}`,
      RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS:
        '-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}',
      RABBITMQ_CONFIG_FILE: this.write('rabbitmq.conf', `listeners.tcp.1 = 127.0.0.1:${port}\n`),
      RABBITMQ_ENABLED_PLUGINS_FILE: this.write('plugins', '[].\n'),
      RABBITMQ_MNESIA_BASE: join(this.folder, 'data'),
      RABBITMQ_LOG_BASE: this.folder,
      RABBITMQ_LOGS: '-',
    });
    this.programs.push(server);
    await server.waitFor(/Server startup complete/);
  }

  private run(name: string, args: string[]) {
    const program = new Program(findService(name), args);
    this.programs.push(program);
    return program;
  }

  private write(name: string, text: string) {
    writeFileSync(join(this.folder, name), text);
    return join(this.folder, name);
  }
}
