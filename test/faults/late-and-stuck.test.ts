import { execFileSync, spawn } from 'node:child_process';
import { closeSync, constants, openSync, readFileSync, readSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { expect, onTestFinished, test } from 'vitest';
import { ThreadedOutput } from '../../src/admin/log-output.js';
import { createLog, MAX_LOG_BACKLOG } from '../../src/admin/logging.js';
import { VirtualClock } from '../../src/base/clock.js';
import { Problems } from '../../src/base/problems.js';
import { Blocklists, LOOK_EVERY_MS } from '../../src/net/blocklists/blocklists.js';
import { spawnCli } from '../support/cli.js';
import { recordingLog } from '../support/node.js';
import { requireProgram } from '../support/programs.js';
import { scratchDir } from '../support/scratch.js';
import { until } from '../support/wait.js';

test('a node waits for its addresses, ignores odd signals, and stops while its name server is silent', async (context) => {
  requireProgram(context, 'namespaces, ip and nc', 'command -v nc && unshare -rnm ip link set lo up');
  const dataDir = scratchDir();
  writeFileSync(join(dataDir, 'resolv.conf'), 'nameserver 127.0.0.1\noptions timeout:30 attempts:5\n');
  const prepare = 'ip link set lo up && mount --bind "$0/resolv.conf" /etc/resolv.conf && exec "$@"';
  const flags = '--host 203.0.113.1 --metrics-host 198.51.100.1 --metrics-port 9346 --connect friend.test:1 --no-tls';
  const { child, output, exited } = spawnCli(['run', '--data-dir', dataDir, ...flags.split(' ')], {
    wrapper: ['unshare', '-rnm', 'sh', '-c', prepare, dataDir],
  });
  const logs = (text: string) => until(() => output.stdout.includes(text), text);
  const enter = ['--target', String(child.pid), '--user', '--net', '--preserve-credentials'];
  const inside = (script: string) => execFileSync('nsenter', [...enter, 'sh', '-ec', script], { encoding: 'utf8' });

  await logs('waiting for it');
  const nameServer = spawn('nsenter', [...enter, 'nc', '-klu', '127.0.0.1', '53']);
  onTestFinished(() => void nameServer.kill());
  await until(() => inside('ss -Hlun').includes(':53 '));
  inside('ip address add 203.0.113.1/32 dev lo');
  await Promise.all([logs('"listening"'), logs('addressMissing')]);
  await until(() => nameServer.stdout.read()?.includes('friend'));

  for (const signal of ['SIGUSR1', 'SIGUSR2', 'SIGALRM'] as const) await (child.kill(signal), logs(signal));
  inside('ip address add 198.51.100.1/32 dev lo');
  await logs('problem over');
  expect(inside('printf "GET /healthz HTTP/1.0\\r\\n\\r\\n" | nc -N 198.51.100.1 9346')).toContain('200 OK');

  // The look-up would take 150 s, which is longer than a test may.
  // As systemd does, signal the process that looks names up as well.
  const helper = Number(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8'));
  expect(helper).toBeGreaterThan(1);
  process.kill(helper, 'SIGTERM');
  child.kill('SIGUSR2');
  await until(() => output.stdout.split('SIGUSR2').length > 2);
  child.kill('SIGQUIT');
  expect(await exited).toMatchObject({ code: 0, stderr: '' });
});

function fifo() {
  const path = join(scratchDir(), 'pipe');
  execFileSync('mkfifo', [path]);
  return path;
}

test('a node that is stuck reading a file at its start can be stopped', async () => {
  const list = fifo();
  const { child, exited } = spawnCli([
    'run',
    '--host',
    '127.0.0.1',
    '--port',
    '0',
    '--admin-port',
    '0',
    '--blocklist',
    list,
  ]);
  const writer = await open(list, 'w');
  onTestFinished(() => writer.close());
  child.kill('SIGTERM');
  expect((await exited).stdout).toContain('stopped without waiting');
  expect(child.signalCode).toBe('SIGTERM');
});

test('a blocklist that is absent at the start is a problem, and is loaded when it comes', async () => {
  const [file, clock, problems, logged] = [
    join(scratchDir(), 'list'),
    new VirtualClock(),
    new Problems(),
    recordingLog(),
  ];
  const lists = await Blocklists.load([file], logged.log, problems);
  onTestFinished(() => lists.stop());
  lists.watch(clock, () => undefined);
  expect(problems.current).toMatchObject([
    { kind: 'blocklistUnreadable', what: expect.stringMatching(/nothing.*no such file/) },
  ]);
  await until(() => (clock.advance(LOOK_EVERY_MS), clock.now() > 3 * LOOK_EVERY_MS));
  writeFileSync(file, '192.0.2.1\n');
  await until(() => lists.ranges.has('192.0.2.1') || void clock.advance(LOOK_EVERY_MS));
  expect([problems.current, logged.at('warn').length]).toEqual([[], 1]);
});

test('a log whose writes fail is a problem, and loses no line if they work again', async () => {
  const path = fifo();
  const openReader = () => openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const [first, fd] = [openReader(), openSync(path, 'w')];
  closeSync(first);
  let trouble;
  const output = new ThreadedOutput(fd, 10);
  const log = createLog(output, (problem) => (trouble = problem));
  for (const message of ['one', 'two']) log.info({}, message);
  expect(await until(() => trouble)).toMatchObject({ kind: 'logNotWritten', what: expect.stringContaining('EPIPE') });

  const [reader, read] = [openReader(), Buffer.alloc(1000)];
  await until(() => output.writableLength === 0);
  expect([read.toString('utf8', 0, readSync(reader, read)), trouble]).toEqual([
    expect.stringMatching(/one.*\n.*two/),
    undefined,
  ]);
  [reader, fd].forEach((open) => closeSync(open));
});

test('a log whose reader has stalled is a problem until it reads again', async () => {
  let trouble;
  const output = new PassThrough();
  const log = createLog(output, (problem) => (trouble = problem));
  for (let line = 0; line < 6; line++) log.info({}, 'x'.repeat(MAX_LOG_BACKLOG / 2));
  expect(trouble).toMatchObject({ what: expect.stringContaining('stalled') });
  output.resume();
  await until(() => trouble === undefined);
});
