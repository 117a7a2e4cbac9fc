import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, copyFileSync, existsSync, mkdirSync, mkdtempSync, readdirSync } from 'node:fs';
import { realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Endpoint } from '../../../src/wire/address.js';
import { until } from '../../support/wait.js';
import { isSealed } from './namespace.js';

const NOBODY = { uid: 65_534, gid: 65_534 };

export interface GtkOptions {
  ip: string;
  port?: number;
  role?: 'ultrapeer' | 'leaf';
  /** Lines of `config_gnet`, over the usual ones. */
  settings?: Record<string, string | number | boolean>;
  /** Files to share, by name. */
  files?: Record<string, Buffer | string>;
  /** Files for its home folder, by name. */
  homeFiles?: Record<string, string>;
  /** Release 1.2.3 finds itself too old and turns into a leaf after 20 s, so by default its clock says mid-2024. */
  realClock?: boolean;
  /** Another build than the one that `GTK_GNUTELLA` names, with the variables that it needs. */
  program?: string;
  env?: Record<string, string>;
}

function configOf({ ip, port = 6346, role = 'ultrapeer', settings }: GtkOptions, sharedDir: string | undefined) {
  const all = {
    listen_port: port,
    forced_local_ip: ip,
    force_local_ip: true,
    bind_to_forced_local_ip: true,
    network_protocol: 4,
    configured_peermode: role === 'ultrapeer' ? 2 : 0,
    is_firewalled: false,
    is_udp_firewalled: false,
    allow_firewalled_ultra: true,
    stop_host_get: true,
    enable_dht: false,
    enable_g2: false,
    enable_guess: false,
    enable_upnp: false,
    enable_natpmp: false,
    prefer_compressed_gnet: false,
    unique_nodes: 100,
    log_query_hits: true,
    ...(sharedDir && { shared_dirs: sharedDir }),
    ...settings,
  };
  const format = (value: string | number | boolean) =>
    typeof value === 'string' ? `"${value}"` : String(value).toUpperCase();
  return Object.entries(all)
    .map(([name, value]) => `${name} = ${format(value)}\n`)
    .join('');
}

/** An installed gtk-gnutella has this list and punishes by it, so the tests must not run without it. */
function spamList() {
  const root = join(realpathSync(process.env.GTK_GNUTELLA!), '../..');
  const places = ['extra_files', 'share/gtk-gnutella'].map((folder) => join(root, folder, 'spam.txt'));
  const found = places.find(existsSync);
  if (!found) throw new Error(`gtk-gnutella's spam list is in neither ${places.join(' nor ')}`);
  return found;
}

function fakeClock() {
  const library = readdirSync('/usr/lib')
    .map((folder) => `/usr/lib/${folder}/faketime/libfaketimeMT.so.1`)
    .find(existsSync);
  if (!library) throw new Error("the interop tests need Debian's libfaketime");
  const daysBack = Math.floor((Date.now() - Date.parse('2024-06-15')) / 86_400_000);
  return {
    LD_PRELOAD: library,
    FAKETIME: `-${daysBack}d`,
    FAKETIME_DONT_FAKE_MONOTONIC: '1',
    NO_FAKE_STAT: '1',
  };
}

/** The headless gtk-gnutella that `GTK_GNUTELLA` names, run as nobody in a scratch folder. */
export class GtkGnutella {
  log = '';

  private constructor(
    readonly address: Endpoint,
    /** Its home. Downloads end up below it. */
    readonly dir: string,
    private readonly child: ChildProcess,
    private readonly env: NodeJS.ProcessEnv,
  ) {
    for (const stream of [child.stdout!, child.stderr!])
      stream.setEncoding('utf8').on('data', (text) => (this.log += text));
  }

  static async start(options: GtkOptions, triesLeft = 20): Promise<GtkGnutella> {
    if (!isSealed()) throw new Error('gtk-gnutella may run only in the sealed network namespace');
    const dir = mkdtempSync(join(tmpdir(), 'osqh-gtk-'));
    const sharedDir = options.files && join(dir, 'shared');
    if (sharedDir) mkdirSync(sharedDir);
    for (const [name, content] of Object.entries(options.files ?? {})) writeFileSync(join(sharedDir!, name), content);
    writeFileSync(join(dir, 'config_gnet'), configOf(options, sharedDir));
    writeFileSync(join(dir, 'bogons.txt'), '0.0.0.0/8\n');
    for (const [name, text] of Object.entries(options.homeFiles ?? {})) writeFileSync(join(dir, name), text);
    copyFileSync(spamList(), join(dir, 'spam.txt'));
    execFileSync('chown', ['-R', `${NOBODY.uid}:${NOBODY.gid}`, dir]);
    chmodSync(dir, 0o755);

    const env = { HOME: dir, GTK_GNUTELLA_DIR: dir, LANG: 'C.UTF-8' };
    const child = spawn(options.program ?? process.env.GTK_GNUTELLA!, ['--no-supervise', '--no-restart'], {
      ...NOBODY,
      cwd: dir,
      env: { ...env, ...options.env, ...(!options.realClock && fakeClock()) },
    });
    const gtk = new GtkGnutella({ ip: options.ip, port: options.port ?? 6346 }, dir, child, env);
    // In about one start of three, libfaketime counts its offset from 1970, and gtk-gnutella then throttles everything.
    const loggedYear = () => /^(\d\d)-\d\d-\d\d /m.exec(gtk.log)?.[1];
    if (!options.realClock && (await until(loggedYear, "gtk-gnutella's first log line")) !== '24') {
      await gtk.stop();
      if (triesLeft === 0) throw new Error('libfaketime does not set the clock of gtk-gnutella');
      return GtkGnutella.start(options, triesLeft - 1);
    }
    await until(
      async () => {
        if (child.exitCode !== null || child.signalCode)
          throw new Error(
            `gtk-gnutella ended:\n${gtk.log.match(/.*(FATAL|ERROR|CRITICAL).*/g)?.join('\n') ?? gtk.log.slice(-2000)}`,
          );
        return (
          existsSync(join(dir, 'ipc/socket')) &&
          (await gtk.shell('print listen_port').catch(() => '')).includes(String(gtk.address.port))
        );
      },
      'gtk-gnutella to start',
      240_000,
    ).catch(async (error) => {
      await gtk.stop();
      throw error;
    });
    return gtk;
  }

  get pid() {
    return this.child.pid!;
  }

  /** Runs commands such as `node add IP PORT`, `nodes` or `stats`. */
  shell(...commands: string[]) {
    return new Promise<string>((resolve, reject) => {
      const options = { ...NOBODY, cwd: this.dir, env: this.env, timeout: 20_000 };
      const shell = execFile(process.env.GTK_GNUTELLA!, ['--shell'], options, (error, stdout) =>
        error ? reject(error) : resolve(stdout),
      );
      shell.stdin!.on('error', () => undefined).end(`${commands.join('\n')}\n`);
    });
  }

  async stop() {
    if (this.child.exitCode === null && !this.child.signalCode) {
      this.child.kill('SIGKILL');
      await once(this.child, 'exit');
    }
    rmSync(this.dir, { recursive: true, force: true });
    // libfaketime leaves these behind when it is killed, and they stop a later process with the same id.
    for (const name of ['faketime_shm', 'sem.faketime_sem'])
      rmSync(`/dev/shm/${name}_${this.child.pid}`, { force: true });
  }
}
