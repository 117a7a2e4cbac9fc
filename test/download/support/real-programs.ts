// nginx, pyftpdlib and aria2c on loopback, for the tests and the benchmark.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { until } from '../../support/wait.js';

/** Keeps aria2c from looking for anybody that it was not told of. */
export const ARIA2_SEALED = [
  ...['--no-conf', '--enable-dht=false', '--enable-dht6=false', '--bt-enable-lpd=false'],
  ...['--enable-peer-exchange=false', '--disable-ipv6', '--interface=127.0.0.1', '--no-proxy=127.0.0.1', '--quiet'],
];

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port as number;
}

async function startProgram(program: string, args: string[], port: number) {
  const child = spawn(program, args, { stdio: ['ignore', 'ignore', 'pipe'] });
  let errors = '';
  child.stderr.on('data', (chunk) => (errors += chunk));
  const exited = once(child, 'close');
  await until(() => {
    if (child.exitCode !== null) throw new Error(`${program} ended: ${errors}`);
    const probe = connect(port, '127.0.0.1');
    return once(probe, 'connect').then(
      () => probe.destroy(),
      () => false,
    );
  }, `${program} to listen`);
  return { port, exited, log: () => errors, stop: async () => void (child.kill('SIGKILL'), await exited) };
}

/** `dir` is for its own files. `directives` go in the server block. */
export async function startNginx(root: string, dir: string, directives = '', listenFlags = '') {
  const port = await freePort();
  const log = join(dir, 'access.log');
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${dir};`);
  writeFileSync(
    join(dir, 'nginx.conf'),
    `daemon off; master_process off; pid ${dir}/pid; error_log stderr; events {}
     http { access_log ${log}; sendfile on; ${temporary.join(' ')}
            server { listen 127.0.0.1:${port} ${listenFlags}; root ${root}; ${directives} } }`,
  );
  const nginx = await startProgram('nginx', ['-e', 'stderr', '-c', join(dir, 'nginx.conf')], port);
  const requests = () => (existsSync(log) ? readFileSync(log, 'utf8').split('\n').filter(Boolean) : []);
  return { ...nginx, url: `http://127.0.0.1:${port}/`, requests };
}

export async function startFtp(root: string, ...flags: string[]) {
  const port = await freePort();
  const args = ['-m', 'pyftpdlib', '-i', '127.0.0.1', '-p', String(port), '-d', root, ...flags];
  return { ...(await startProgram('/usr/bin/python3', args, port)), url: `ftp://127.0.0.1:${port}/` };
}

/** Seeds what `dir` holds of the torrent, and fetches the rest from peers. Give it a torrent with no web seed. */
export async function startAria2(torrent: string, dir: string, ...flags: string[]) {
  const port = await freePort();
  const args = [...ARIA2_SEALED, `--listen-port=${port}`, `--dir=${dir}`, '--seed-ratio=0', ...flags, torrent];
  return startProgram('aria2c', args, port);
}
