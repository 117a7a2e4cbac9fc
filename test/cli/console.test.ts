import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { CLI, type CliOptions, runCli, spawnCli, startCliNode } from '../support/cli.js';
import { onTerminal } from '../support/terminal.js';
import { until } from '../support/wait.js';

async function nodeWithConsole() {
  const node = await startCliNode(['--no-tls']);
  const command = ['console', '--data-dir', node.dataDir];
  return { node, command, run: (args: string[], options?: CliOptions) => runCli([...command, ...args], options) };
}

it('finds the node, logs in, runs one command and tells failure from misuse', async () => {
  const { node, run } = await nodeWithConsole();
  expect(await run(['set', 'osqh-delay', '1s'])).toEqual({
    code: 0,
    stdout: 'osqh-delay is now 1s (was 500ms).\n',
    stderr: '',
  });
  expect(await run(['peer', '9', '--json'])).toEqual({ code: 1, stdout: '', stderr: 'osqh: there is no peer 9\n' });
  expect(await run(['stauts'])).toMatchObject({ code: 2, stderr: expect.stringContaining('did you mean status?') });
  expect((await run(['help'])).stdout).toContain('peer ID');
  expect(await run(['shutdown'])).toEqual({ code: 0, stdout: 'Shutting down.\n', stderr: '' });
  expect((await node.exited).code).toBe(0);
});

it('runs a script up to its first failure', async () => {
  const { run } = await nodeWithConsole();
  const input = '\uFEFF# tune\r\nset max-leaves 5\r\n\r\npeer 9\r\nset max-leaves 6\r\n';
  expect(await run([], { input })).toMatchObject({ code: 1, stdout: 'max-leaves is now 5 (was 300).\n' });
});

it('looks without the token, and says why it cannot change', async () => {
  const { node } = await nodeWithConsole();
  const result = await runCli(['console', '--admin-port', String(node.adminPort)], { input: 'bans\nshutdown\n' });
  expect(result).toMatchObject({
    code: 1,
    stdout: 'No bans.\n',
    stderr: expect.stringMatching(/log in first.*ENOENT.*admin-token/),
  });
});

it('streams until Ctrl-C, and fails when the node goes first', async () => {
  const { node, command } = await nodeWithConsole();
  const [top, trace] = [spawnCli([...command, 'top', '--json']), spawnCli([...command, 'trace'])];
  await until(() => top.output.stdout && trace.output.stdout);
  top.child.kill('SIGINT');
  const { code, stdout } = await top.exited;
  expect([code, JSON.parse(stdout.split('\n')[0]!).perSecond.queries]).toEqual([0, 0]);
  node.child.kill('SIGTERM');
  expect(await trace.exited).toMatchObject({ code: 1, stderr: 'osqh: the node closed the connection\n' });
});

it('sends no token to another service', async () => {
  const { command } = await nodeWithConsole();
  let received = '';
  const other = createServer((socket) =>
    socket
      .on('data', (bytes) => (received += bytes))
      .on('error', () => undefined)
      .write('220 hello\r\n'),
  );
  onTestFinished(() => void other.close());
  await once(other.listen(0, '127.0.0.1'), 'listening');
  const args = [...command, '--admin-port', String((other.address() as AddressInfo).port), 'status'];
  expect(await runCli(args)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('not the console of an osqh node'),
  });
  expect(received).not.toContain('auth');
  other.close();
  expect(await runCli(args)).toMatchObject({ code: 1, stderr: expect.stringContaining('nothing listens there') });
});

it('gives completion, and a history that outlives the session but holds no token', async (context) => {
  const { node, command } = await nodeWithConsole();
  const open = () => onTerminal(context, [process.execPath, CLI, ...command].join(' '));
  const first = open();
  await first.sees(/Logged in[^]*osqh> /);
  await first.type('set max-lea', 'max-lea');
  await first.type('\t', 'ves');
  await first.type('5\r', /max-leaves is now 5[^]*osqh> /);
  await first.type('top\r', 'Ctrl-C stops');
  await first.type('\x03', 'osqh> ');
  await first.type('auth secret\r', /wrong token[^]*osqh> /);
  await first.type('\x04');
  expect(await first.exited).toBe(0);
  expect(readFileSync(join(node.dataDir, 'console-history.json'), 'utf8')).not.toContain('secret');

  const second = open();
  await second.sees('osqh> ');
  await second.type('\x1b[A\x1b[A\r', /was 5[^]*osqh> /);
  await second.type('quit\r', 'Bye.');
  expect(await second.exited).toBe(0);
});
