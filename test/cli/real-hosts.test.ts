import { existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, type TestContext } from 'vitest';
import { CLI, runCli, spawnCli, startCliNode } from '../support/cli.js';
import { requireProgram } from '../support/programs.js';
import { scratchDir } from '../support/scratch.js';
import { onTerminal } from '../support/terminal.js';
import { until } from '../support/wait.js';

const LOOPBACK = ['--host', '127.0.0.1', '--port', '0', '--admin-port', '0'];

describe('a user with no HOME and no passwd entry', () => {
  /** A user namespace shows this user under another number, and leaves it its own files. */
  function homeless(context: TestContext, env: Record<string, string> = {}) {
    const asNobody = ['unshare', '--user', '--map-user=61234'];
    requireProgram(context, 'user namespaces', `${asNobody.join(' ')} true`);
    const unset = ['HOME', 'XDG_STATE_HOME', 'STATE_DIRECTORY'].flatMap((name) => ['-u', name]);
    return { wrapper: [...asNobody, 'env', ...unset, ...Object.entries(env).map((pair) => pair.join('='))] };
  }

  it('runs a node in its --data-dir, as the systemd unit does', async (context) => {
    const node = await startCliNode([], homeless(context));
    expect(node.logs().filter(({ level }) => level !== 'info')).toEqual([]);
  });

  it("takes systemd's state folder", async (context) => {
    const { stdout } = await runCli(['config', '--json'], homeless(context, { STATE_DIRECTORY: '/var/lib/a:/b' }));
    expect(JSON.parse(stdout)['data-dir']).toBe('/var/lib/a');
  });

  it('is otherwise told of a temporary folder, where the console finds the node', async (context) => {
    const temporary = scratchDir();
    const options = homeless(context, { TMPDIR: temporary });
    const { output } = spawnCli(['run', ...LOOPBACK], options);
    await until(() => output.stdout.includes('"listening"'));
    expect(output.stdout).toContain('there is no home folder');
    expect(existsSync(join(temporary, 'osqh-61234', 'guid.json'))).toBe(true);
    expect(await runCli(['console', 'set', 'max-leaves', '5'], options)).toMatchObject({ code: 0 });
  });

  it('does not follow a link that somebody has put in that place', async (context) => {
    const temporary = scratchDir();
    symlinkSync(scratchDir(), join(temporary, 'osqh-61234'));
    const outcome = await runCli(['config'], homeless(context, { TMPDIR: temporary }));
    expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining("is not this user's") });
  });

  it('is told that ~ means nothing', async (context) => {
    const outcome = await runCli(['config', '--data-dir', '~/osqh'], homeless(context));
    expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining('has no home folder') });
  });
});

describe('a hang-up', () => {
  it('is survived under nohup', async () => {
    const node = await startCliNode([], { wrapper: ['nohup'] });
    node.child.kill('SIGHUP');
    await until(() => node.logs().some(({ msg }) => msg === 'ignoring a hang-up'));
    expect((await node.ask('status')).address).toBe(`127.0.0.1:${node.port}`);
  });

  it('stops a node that writes to the terminal', async (context) => {
    const run = `${process.execPath} ${CLI} run ${LOOPBACK.join(' ')} --data-dir ${scratchDir()}`;
    const terminal = onTerminal(context, `sh -c 'echo pid=$$; exec ${run}'`);
    process.kill(Number(/pid=(\d+)/.exec(await terminal.sees('Ctrl-C'))![1]), 'SIGHUP');
    await terminal.sees('stopped');
    expect(await terminal.exited).toBe(0);
  });
});
