import { spawnSync } from 'node:child_process';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { inputsOf } from '../../src/capture/file/input.js';
import { Dissector } from '../../src/capture/packets/dissector.js';
import { readCaptures } from '../../src/capture/read-captures.js';
import { NodeFilter } from '../../src/capture/replay/node-filter.js';
import { CLI, runCli, spawnCli } from '../support/cli.js';
import { requireProgram } from '../support/programs.js';
import { referenceCapture } from '../support/reference-capture.js';
import { scratchDir } from '../support/scratch.js';
import { expectUsageError } from '../support/usage-error.js';
import { RECORDED, recorded, recordedPath } from './recorded.js';
import { nonZero, pcapOf, replay } from './support.js';

const CAPTURE = recordedPath('ethernet.pcap');
const COUNTS = { ping: 2, query: 2, queryHit: 6 };

describe('captures that real tools wrote', () => {
  it.each([...RECORDED, 'merged.pcapng.gz'])('reads %s', async (name) => {
    const report = await replay(recorded(name));
    expect(report.tcpMessages).toMatchObject(COUNTS);
    expect(report.udpMessages.pong).toBe(2);
    expect(report.capture.durationMs).toBe(7116);
    expect(report.node.addresses.toSorted()).toEqual(['2001:db8::2', '203.0.113.2']);
    expect(nonZero(report.hits.outcomes, 'messages')).toEqual({ deliveredByUdp: 2, relayedByTcp: 1 });
    expect(report.relayedHitBytes.withoutOsqh).toBe(report.relayedHitBytes.captured);
  });

  it('reads a gtk-gnutella ultrapeer', async ({ skip }) => {
    const report = await replay(referenceCapture(skip));
    expect(report.tcpMessages).toMatchObject({ ping: 14, pong: 11, query: 374, queryHit: 118, qrp: 12, vendor: 22 });
    expect(report).toMatchObject({ hitEntries: 393, links: { plain: 2, deflated: 9 } });
    expect(report.node).toMatchObject({ addresses: ['203.0.113.2'], ultrapeerLinks: 5, leafLinks: 6 });
    expect(nonZero(report.skipped, 'connections')).toEqual({ tls: 1 });
  });
});

describe('osqh replay', () => {
  it('prints a report for people, and no progress to a pipe', async () => {
    const { code, stdout, stderr } = await runCli(['replay', CAPTURE]);
    expect([code, stderr]).toEqual([0, '']);
    expect(stdout).toMatch(/^sent by UDP +2 /m);
    expect(stdout).toMatch(/^TCP bytes, both ways +7.6 KiB +6.5 KiB +14.9%$/m);
  });

  it.each([[['-']], [[]]])('reads gzip from standard input, given %j', (file) => {
    const { stdout } = spawnSync(process.execPath, [CLI, 'replay', ...file, '--json'], {
      input: recorded('merged.pcapng.gz'),
    });
    expect(JSON.parse(stdout.toString()).tcpMessages).toMatchObject(COUNTS);
  });

  it('hands its flags to the model and to the core', async () => {
    const flags = [
      '--claimer',
      'LimeWire-OOB-v2',
      '--loss',
      '0.001%',
      '--rtt',
      '40ms',
      '--osqh-delay',
      '1s',
      '--osqh-max-datagram',
      '4KiB',
    ];
    const { stdout } = await runCli([
      'replay',
      CAPTURE,
      '--json',
      '--node',
      '203.0.113.2:7001',
      '--node',
      '[2001:db8::2]',
      ...flags,
    ]);
    expect(JSON.parse(stdout)).toMatchObject({
      model: { claimer: 'limewire-oob-v2', loss: 0.00001 },
      node: { found: 'given', ultrapeerLinks: 2 },
      // LimeWire reads 2,048 bytes of a datagram, whatever the flag allows.
      hits: { atQuerier: { accepted: 2, rejected: 0 }, tcpReasons: { tooLarge: 1 } },
      addedDelayMs: { max: 1040 },
    });
    const forGtk = await runCli([
      'replay',
      CAPTURE,
      '--json',
      '--node',
      '203.0.113.2:7001',
      '--node',
      '[2001:db8::2]',
      '--osqh-max-datagram',
      '4KiB',
    ]);
    expect(JSON.parse(forGtk.stdout).hits).toMatchObject({ atQuerier: { accepted: 3 }, tcpReasons: { tooLarge: 0 } });
  });

  it.each([
    [['no-such-file'], 1, 'cannot read no-such-file: no such file'],
    [['.'], 1, 'cannot read .: it is a folder'],
    [[CLI], 1, 'is not a packet capture'],
  ])('refuses in one line (%#)', async (args, exitCode, message) => {
    const { code, stdout, stderr } = await runCli(['replay', ...args]);
    expect([code, stdout, stderr.trim().split('\n')]).toEqual([exitCode, '', [expect.stringContaining(message)]]);
  });

  it.each([
    [['--loss', '5'], '--loss: expected a share from 0 to 1'],
    [['--claimer', 'x'], '--claimer: expected one of gtk-gnutella,'],
    [['--node', 'example.org'], '--node: expected an IP address'],
  ])('takes %j for wrong usage', (flags, message) => expectUsageError(['replay', CAPTURE, ...flags], message));

  it('shows progress on a terminal, and erases it', (context) => {
    requireProgram(context, 'script', 'script --version');
    const command = `'${process.execPath}' '${CLI}' replay '${CAPTURE}'`;
    const screen = spawnSync('script', ['-qec', command, '/dev/null'], { encoding: 'utf8' }).stdout;
    expect(screen).toContain('Replaying: 100.0% of 15.3 KiB');
    expect(screen).toContain('\r\x1b[KCapture');
  });

  it.each(['standard input', 'a named pipe'])('reports on Ctrl-C, though %s stays open', async (way) => {
    const pipe = join(scratchDir(), 'live');
    spawnSync('mkfifo', [pipe]);
    const wrapper = way === 'a named pipe' ? [] : ['sh', '-c', `exec "$@" <'${pipe}'`, 'sh'];
    const { child, exited } = spawnCli(['replay', '--json', ...(way === 'a named pipe' ? [pipe] : [])], { wrapper });
    const writer = await open(pipe, 'w');
    onTestFinished(() => writer.close());
    // More than a pipe holds, so the write ends only once the command is reading. The last record is not whole.
    const padding = pcapOf(new Array(4).fill(Buffer.alloc(60_000)));
    await writer.writeFile(Buffer.concat([recorded('ethernet.pcap'), padding.subarray(0, -1)]));
    child.kill('SIGINT');
    const { code, stdout } = await exited;
    const { tcpMessages, notes } = JSON.parse(stdout);
    expect([code, tcpMessages, notes[0]]).toMatchObject([0, COUNTS, expect.stringContaining('was stopped')]);
    expect(notes.join()).not.toContain('cut off');
  });

  it('gives up a named pipe that has no writer when it is stopped', async () => {
    const [pipe, signal] = [join(scratchDir(), 'live'), AbortSignal.abort()];
    spawnSync('mkfifo', [pipe]);
    const dissector = new Dissector(new NodeFilter([], {} as never));
    await expect(readCaptures(inputsOf([pipe], { signal }), dissector, signal)).rejects.toThrow(
      'stopped before a packet',
    );
  });

  it.each(['replay', 'console'])('osqh %s says in one line that nohup has left it no input', async (command) => {
    const { stderr } = await runCli([command], { wrapper: ['sh', '-c', 'exec "$@" 0>/dev/null', 'sh'] });
    expect(stderr).toMatch(/^osqh: cannot read .*standard input.*; name .*\n$/);
  });

  it('opens no socket', async () => {
    const trap = `import net from 'node:net'; import dgram from 'node:dgram';
      net.Socket.prototype.connect = net.Server.prototype.listen = () => process.exit(9);
      dgram.Socket.prototype.bind = dgram.Socket.prototype.send = () => process.exit(9);`;
    const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(trap)}` };
    const [replayed, served] = await Promise.all([
      runCli(['replay', CAPTURE], { env }),
      runCli(['run', '--host', '127.0.0.1', '--port', '0', '--admin-port', '0'], { env }),
    ]);
    expect([replayed.code, served.code]).toEqual([0, 9]);
  });
});
