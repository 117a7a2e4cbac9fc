import { type ChildProcessWithoutNullStreams, execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { Endpoint } from '../../../src/wire/address.js';
import { encodePing } from '../../../src/wire/ping-pong.js';
import { ScriptedPeer, scriptedUdp } from '../../support/scripted-peer.js';
import { until } from '../../support/wait.js';
import type { LimeEvent, LimeEvents } from './limewire-events.js';
import { type Place, spawnInOwnNamespace } from './own-namespace.js';

const CLASSPATH = process.env.LIMEWIRE_CLASSPATH;
const DRIVER = fileURLToPath(new URL('Driver.java', import.meta.url));
/** A core runs for minutes at most, and starts sooner without the optimising compiler. */
const LIGHT_JVM = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-XX:-UsePerfData', '-Xmx256m'];
/** Told to use 6346, it picks a port at random. */
const DEFAULT_PORT = 6348;
const STRANGER = '192.0.2.254';
const DOWNLOAD_ENDS = ['COMPLETE', 'ABORTED', 'GAVE_UP', 'DISK_PROBLEM', 'CORRUPT_FILE', 'WAITING_FOR_USER', 'INVALID'];

/** For `test.skipIf`. The runner says why. */
export const NO_LIMEWIRE = !CLASSPATH;

export interface LimeOptions extends Place {
  port?: number;
  role?: 'ultrapeer' | 'leaf';
  /** Over its defaults, such as `{ 'SearchSettings.DISABLE_OOB_V2': 0 }`. */
  settings?: Record<string, string | number | boolean>;
  /** By default it dials every ultrapeer that it hears of. */
  dialsOnlyWhenTold?: boolean;
  /** Files to share, by name. By default it refuses to share documents and programs. */
  files?: Record<string, Buffer | string>;
}

let driverClasses: Promise<Map<string, Buffer>> | undefined;

async function compileDriver() {
  const dir = mkdtempSync(join(tmpdir(), 'osqh-driver-'));
  try {
    const flags = [...LIGHT_JVM.map((flag) => `-J${flag}`), '-proc:none'];
    await promisify(execFile)('javac', [...flags, '-cp', CLASSPATH!, '-d', dir, DRIVER]);
    return new Map(readdirSync(dir).map((name) => [name, readFileSync(join(dir, name))]));
  } finally {
    rmSync(dir, { recursive: true });
  }
}

async function makeHome({ ip, files = {} }: LimeOptions) {
  const classes = await (driverClasses ??= compileDriver());
  const dir = mkdtempSync(join(tmpdir(), 'osqh-lime-'));
  for (const [name, bytes] of classes) writeFileSync(join(dir, name), bytes);
  mkdirSync(join(dir, 'shared'));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(dir, 'shared', name), content);
  writeFileSync(join(dir, 'hosts'), `${ip} ${hostname()}\n127.0.0.1 localhost\n`);
  // It needs anonymous ciphers, and silently turns TLS off without them.
  writeFileSync(join(dir, 'java.security'), 'jdk.tls.disabledAlgorithms=SSLv3\n');
  execFileSync('chown', ['-R', '65534:65534', dir]);
  chmodSync(dir, 0o755);
  return dir;
}

function commandOf(
  { port = DEFAULT_PORT, role = 'leaf', settings, dialsOnlyWhenTold = false }: LimeOptions,
  dir: string,
) {
  const all = {
    'NetworkSettings.PORT': port,
    // Pirate Edition refuses other vendors until it has made this many calls.
    'ConnectionSettings.LIME_ATTEMPTS': 0,
    [`UltrapeerSettings.${role === 'leaf' ? 'DISABLE' : 'FORCE'}_ULTRAPEER_MODE`]: true,
    ...settings,
  };
  return [
    'java',
    ...LIGHT_JVM,
    '--add-opens=java.base/java.lang=ALL-UNNAMED',
    '-Djava.awt.headless=true',
    '-Djava.net.preferIPv4Stack=true',
    `-DdialsOnlyWhenTold=${dialsOnlyWhenTold}`,
    `-Djdk.net.hosts.file=${dir}/hosts`,
    `-Djava.security.properties=${dir}/java.security`,
    ...['-cp', `${dir}:${CLASSPATH}`, 'Driver', dir],
    ...Object.entries(all).map(([name, value]) => `${name}=${value}`),
  ];
}

/** The LimeWire core that `LIMEWIRE_CLASSPATH` names, run by Driver.java in a namespace of its own. */
export class LimeWire {
  /** Its own log: errors, and whatever `send('log CLASS')` has turned on. */
  log = '';
  /** Those of `files` that it would not share. */
  refusedFiles: string[] = [];
  readonly events: LimeEvent[] = [];

  private constructor(
    readonly address: Endpoint,
    readonly dir: string,
    private readonly child: ChildProcessWithoutNullStreams,
  ) {
    child.stderr.setEncoding('utf8').on('data', (text) => (this.log += text));
    createInterface(child.stdout).on('line', (line) => {
      if (line.startsWith('{')) this.events.push(JSON.parse(line));
      else this.log += `${line}\n`;
    });
  }

  static async start(options: LimeOptions) {
    const dir = await makeHome(options);
    const child = await spawnInOwnNamespace(options, commandOf(options, dir), dir);
    const lime = new LimeWire({ ip: options.ip, port: options.port ?? DEFAULT_PORT }, dir, child);
    try {
      await lime.waitFor('ready', () => true, { limitMs: 180_000 });
      lime.log = ''; // A first start complains of each file that it has yet to write.
      lime.refusedFiles = (await lime.ask(`sharefolder ${join(dir, 'shared')}`, 'sharedfolder')).refused;
    } catch (error) {
      await lime.stop();
      throw error;
    }
    return lime;
  }

  /** Any command of Driver.java. */
  send(command: string) {
    this.child.stdin.write(`${command}\n`);
  }

  /** The events of one kind, from the `since`th event of any kind on. */
  all<Kind extends keyof LimeEvents>(kind: Kind, since = 0) {
    return this.events.slice(since).filter(({ event }) => event === kind) as unknown as LimeEvents[Kind][];
  }

  waitFor<Kind extends keyof LimeEvents>(
    kind: Kind,
    matches: (event: LimeEvents[Kind]) => boolean = () => true,
    { since = 0, limitMs = 60_000 } = {},
  ) {
    const found = () => {
      const event = this.all(kind, since).find(matches);
      if (event) return event;
      const [failure] = this.all('failed', since);
      if (failure) throw new Error(`LimeWire: ${failure.command}: ${failure.what}`);
      if (this.hasEnded) throw new Error(`LimeWire ended:\n${this.log.slice(-3000)}`);
      return undefined;
    };
    return until(found, `LimeWire's "${kind}" event`, limitMs) as Promise<LimeEvents[Kind]>;
  }

  /** Sends a command, and gives the next event of that kind. */
  ask<Kind extends keyof LimeEvents>(command: string, kind: Kind, matches?: (event: LimeEvents[Kind]) => boolean) {
    const since = this.events.length;
    this.send(command);
    return this.waitFor(kind, matches, { since, limitMs: 120_000 });
  }

  status() {
    return this.ask('status', 'status');
  }

  /** Waits until its status passes the check, and gives that status. */
  async untilStatus(check: (status: LimeEvents['status']) => unknown, limitMs = 60_000) {
    let last: LimeEvents['status'] | undefined;
    await until(async () => check((last = await this.status())), String(check), limitMs).catch((error) => {
      throw new Error(`${error.message}, with the status ${JSON.stringify(last)}`);
    });
    return last!;
  }

  async connect({ ip, port }: Endpoint, { tls = false } = {}) {
    this.send(`connect ${ip} ${port}${tls ? ' tls' : ''}`);
    await this.untilStatus(({ links }) => links.some(({ peer }) => peer === ip));
  }

  /**
   * Plays a stranger who connects back, by TCP and by UDP. Until one does, LimeWire takes itself for firewalled: it asks
   * for no OOB, and answers no firewalled searcher.
   */
  async showReachable({ byUdp = true } = {}) {
    const { connectBackGuid } = await this.status();
    const [tcp, udp] = await Promise.all([ScriptedPeer.open(this.address, STRANGER), scriptedUdp(STRANGER)]);
    try {
      tcp.socket.write('CONNECT BACK\r\n\r\n');
      if (byUdp) udp.send(encodePing({ muid: Buffer.from(connectBackGuid, 'hex') }), this.address);
      await this.untilStatus(({ tcpIn, udpUnsolicited }) => tcpIn && udpUnsolicited === byUdp);
    } finally {
      tcp.close();
      udp.close();
    }
  }

  /** Starts a search. `results` gives what its window would show so far. */
  async search(words: string) {
    const { guid, oob } = await this.ask(`search ${words}`, 'searching');
    return { guid, oob, results: () => this.all('result').filter((result) => result.guid === guid) };
  }

  /** Downloads a result from every source seen for it, and gives the bytes. Rejects if LimeWire gives up. */
  async download(sha1: string) {
    const { state, path } = await this.ask(
      `download ${sha1}`,
      'download',
      (event) => event.sha1 === sha1 && DOWNLOAD_ENDS.includes(event.state),
    );
    if (state !== 'COMPLETE') throw new Error(`LimeWire's download ended as ${state}`);
    return readFileSync(path);
  }

  async stop() {
    if (!this.hasEnded) {
      this.child.kill('SIGKILL');
      await once(this.child, 'exit');
    }
    rmSync(this.dir, { recursive: true, force: true });
  }

  private get hasEnded() {
    return this.child.exitCode !== null || this.child.signalCode !== null;
  }
}
