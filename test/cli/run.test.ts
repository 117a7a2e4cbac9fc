import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { silentLog } from '../../src/base/log.js';
import { Service } from '../../src/service.js';
import { encodeHit } from '../../src/wire/hit-writer.js';
import { kindOf } from '../../src/wire/message.js';
import { encodeQuery, markOobMuid, QueryFlag } from '../../src/wire/query.js';
import { runScript } from '../admin/support.js';
import { CLI, runCli, startCliNode } from '../support/cli.js';
import { requireProgram } from '../support/programs.js';
import { scratchDir } from '../support/scratch.js';
import { newMuid, ScriptedPeer, scriptedUdp } from '../support/scripted-peer.js';
import { settingsWith } from '../support/settings.js';
import { onTerminal } from '../support/terminal.js';
import { until } from '../support/wait.js';

const FREE_PORTS = ['--host', '127.0.0.1', '--port', '0', '--admin-port', '0', '--no-tls'];
const ask = async (adminPort: number, command: string) =>
  JSON.parse(/{.*}/.exec(await runScript(adminPort, `${command} --json\n`))![0]);

async function udpAddress() {
  const udp = await scriptedUdp();
  onTestFinished(() => void udp.close());
  return udp.address;
}

/** Makes the node log that many long lines, and returns how many of the commands it answered. */
async function floodLog(adminPort: number, dataDir: string, lines: number) {
  const change = `set max-leaves ${'5'.padStart(1000, '0')}\n`;
  const answers = await runScript(
    adminPort,
    `auth ${readFileSync(join(dataDir, 'admin-token'))}${change.repeat(lines)}`,
  );
  return answers.match(/is now 5/g)?.length;
}

describe('stopping', () => {
  it.each(['SIGINT', 'SIGTERM'] as const)(
    'on %s sends buffered hits by TCP, says Bye, saves and exits 0',
    async (signal) => {
      const node = await startCliNode(['--osqh-delay', '60s', '--no-tls']);
      const address = { ip: '127.0.0.1', port: node.port };
      const asker = await ScriptedPeer.connect(address);
      const answerer = await ScriptedPeer.connect(address, { headers: { 'Listen-IP': '127.0.0.1:4321' } });
      await answerer.sync();
      const querier = await udpAddress();
      const muid = markOobMuid(newMuid(), querier);
      asker.send(encodeQuery({ muid, ttl: 3, hops: 1 }, { text: 'blue moon', flags: QueryFlag.oob }));
      await answerer.first('query');
      answerer.send(
        encodeHit(
          { muid, ttl: 5 },
          { responder: querier, guid: answerer.guid, entries: [{ index: 1, size: 1, name: 'blue moon' }] },
        ),
      );
      await until(async () => (await ask(node.adminPort, 'osqh')).hits.buffered.messages === 1);

      node.child.kill(signal);
      node.child.kill(signal);
      expect(await node.exited).toMatchObject({ code: 0, stderr: '' });
      await until(() => asker.closed);
      expect(asker.received.map(kindOf).filter((kind) => kind === 'queryHit' || kind === 'bye')).toEqual([
        'queryHit',
        'bye',
      ]);
      expect(node.logs().at(-1).msg).toBe('stopped');
      expect(readFileSync(join(node.dataDir, 'hosts.json'), 'utf8')).toContain('4321');
      expect(existsSync(join(node.dataDir, 'console.json'))).toBe(false);
    },
  );
});

describe('starting', () => {
  it('refuses a port or a folder that is in use in one line, and takes the folder at once after kill -9', async () => {
    const first = await startCliNode(['--no-tls']);
    const notAFolder = join(scratchDir(), 'file');
    writeFileSync(notAFolder, '');
    const { code, stderr } = await runCli([...FREE_PORTS, '--data-dir', first.dataDir]);
    expect([code, stderr.split('\n')]).toEqual([
      1,
      [expect.stringMatching(/another node is using the data folder/), ''],
    ]);
    for (const [taken, message] of [
      [{ port: first.port }, /^.*\(TCP\): the port is in use; choose another --port.*$/],
      [{ port: (await udpAddress()).port }, /^.*the port is in use; choose another --port.*$/],
      [{ adminPort: first.adminPort }, /^.*\(console\): the port is in use; choose another --admin-port.*$/],
      [{ dataDir: notAFolder }, /^.*is not a folder.*$/],
    ] as const) {
      const settings = settingsWith({ host: '127.0.0.1', port: 0, adminPort: 0, tls: false, ...taken });
      await expect(Service.start(settings, { log: silentLog, withConsole: true })).rejects.toMatchObject({
        exitCode: 1,
        message: expect.stringMatching(message),
      });
    }
    const { guid } = await ask(first.adminPort, 'status');
    first.child.kill('SIGKILL');
    await first.exited;
    expect(await (await startCliNode(['--no-tls'], { dataDir: first.dataDir })).ask('status')).toMatchObject({ guid });
  });

  // Node cannot open another user's terminal again. Nor can it open one without permissions, from a user namespace.
  it.for([
    ['its own', ''],
    ["another user's", `sh -c 'chmod 0 $(tty) && exec unshare --user "$@"' sh`],
  ])(
    'says on %s terminal where it listens, runs on while that is paused, and stops at Ctrl-C',
    async ([, wrapper], context) => {
      if (wrapper) requireProgram(context, 'user namespaces', 'unshare --user true');
      const dataDir = scratchDir();
      const terminal = onTerminal(
        context,
        [wrapper, process.execPath, CLI, ...FREE_PORTS, '--data-dir', dataDir].join(' '),
      );
      const screen = await terminal.sees('it dials nobody');
      expect(screen).toMatch(/is listening on 127.0.0.1:\d+, TCP and UDP/);
      expect(screen).toContain(`osqh console --data-dir ${dataDir}`);
      await terminal.type('\x13');
      expect(await floodLog(Number(/telnet 127.0.0.1 (\d+)/.exec(screen)![1]), dataDir, 500)).toBe(500);
      await terminal.type('\x11', 'console command');
      await terminal.type('\x03');
      expect(await terminal.exited).toBe(0);
    },
  );
});

describe('faults', () => {
  it.each([
    ['closed', (stdout) => stdout.destroy()],
    ['stalled', (stdout) => stdout.pause()],
  ])('runs on, and stops cleanly, with a %s log pipe', async (_, breakPipe) => {
    const node = await startCliNode(['--no-tls']);
    breakPipe(node.child.stdout);
    expect(await floodLog(node.adminPort, node.dataDir, 2000)).toBe(2000);
    node.child.kill('SIGTERM');
    expect(await once(node.child, 'exit')).toEqual([0, null]);
    expect(node.output.stderr).toBe('');
    node.child.stdout.destroy();
  });
});
