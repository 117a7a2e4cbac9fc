import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { encodeMessage } from '../../../src/wire/message.js';
import { encodePing } from '../../../src/wire/ping-pong.js';
import { runCli, startCliNode } from '../../support/cli.js';
import { linkTo, listen, openUdp, startNode } from '../../support/node.js';
import { requireProgram } from '../../support/programs.js';
import { scratchDir } from '../../support/scratch.js';
import { until } from '../../support/wait.js';
import { hit, muid, query, replay } from '../support.js';
import { tshark } from '../tshark.js';

const newFile = () => join(scratchDir(), 'node.pcapng');
const loopback = (port: number) => ({ address: { ip: '127.0.0.1', port } });

/** Two ultrapeers, on TLS and deflated. */
async function neighboursOf(node: Parameters<typeof linkTo>[0]) {
  const asker = await linkTo(node, { tls: 'upgrade', deflate: true });
  const answerer = await linkTo(node, { tls: 'direct', deflate: true });
  async function search(number: number) {
    asker.send(query(number, { oob: false }));
    await answerer.take('query');
    answerer.send(hit(number));
    await asker.take('queryHit');
  }
  return { search };
}

it("is read by Wireshark's Gnutella dissector, whatever the node's port", async (context) => {
  requireProgram(context, 'tshark');
  const file = newFile();
  const node = await startNode({ host: '::', record: file });
  const { port } = node.address;
  await (await neighboursOf(loopback(port))).search(1);
  await linkTo({ address: { ip: '::1', port } }, { role: 'leaf' });
  for (const ip of ['127.0.0.1', '::1']) {
    const udp = await openUdp(ip);
    udp.send(encodePing({ muid: muid(2) }), { ip, port });
    await udp.take('pong');
  }
  await node.stop();

  const checks = ['ip', 'tcp', 'udp'].flatMap((protocol) => ['-o', `${protocol}.check_checksum:TRUE`]);
  const fields = [
    'frame.packet_flags_direction',
    'gnutella.header.payload',
    'gnutella.query.search',
    'gnutella.queryhit.hit.name',
    'ip.checksum.status',
    'tcp.checksum.status',
    'udp.checksum.status',
    'tcp.analysis.flags',
  ];
  const rows = tshark(file, 'tcp || udp', fields, checks);
  const messages = rows
    .filter(([, type]) => type)
    .map(([direction, ...rest]) => [Number(direction), ...rest.slice(0, 3)]);
  expect(messages.filter(([, type]) => Number(type) >= 128)).toEqual([
    [1, '128', 'blue moon', ''],
    [2, '128', 'blue moon', ''],
    [1, '129', '', 'blue moon.mp3'],
    [2, '129', '', 'blue moon.mp3'],
  ]);
  const { tcpIn, tcpOut } = node.stats;
  const counted = [tcpIn, tcpOut].flatMap(Object.values).reduce((sum, volume) => sum + volume.messages, 0);
  expect(messages).toHaveLength(counted);
  // Every checksum is good, and TCP's analysis has nothing to remark.
  expect(new Set(rows.map((row) => row.slice(4).join()))).toEqual(new Set(['1,1,,', ',1,,', '1,,1,', ',,1,']));
});

it('has the two blind spots in Wireshark that the manual names', async (context) => {
  requireProgram(context, 'tshark');
  const file = newFile();
  const node = await startNode({ record: file });
  const link = await linkTo(node);
  for (const bytes of [4096, 4097])
    link.send(encodeMessage(0x31, { muid: muid(bytes % 256), ttl: 1 }, Buffer.alloc(bytes)));
  await until(() => node.stats.tcpIn.vendor.bytes > 8192);
  const udp = await openUdp('127.0.0.1');
  udp.send(encodePing({ muid: muid(2) }), { ip: '127.0.0.1', port: node.address.port });
  await udp.take('pong');
  await node.stop();

  const filter = 'udp || tcp.len > 4096';
  const rows = tshark(file, filter, ['frame.protocols', 'gnutella.header.size']);
  expect(rows.map(([protocols, size]) => [/udp|tcp/.exec(protocols)[0], protocols.includes('gnutella'), size])).toEqual(
    [
      ['tcp', true, '4096'],
      ['tcp', true, ''],
      ['udp', false, ''],
      ['udp', false, ''],
    ],
  );
});

it('is started and stopped from the console, with the links that are open', async () => {
  const node = await startCliNode();
  const { search } = await neighboursOf(loopback(node.port));
  const file = newFile();
  await search(1);
  expect(await node.ask('record', file)).toMatchObject({ recording: true, file });
  await expect(node.ask('record', newFile())).rejects.toThrow('a recording is under way');
  await search(2);
  const stopped = await node.ask('record', 'off');
  await search(3);

  expect(stopped).toMatchObject({ recording: false, bytes: statSync(file).size, ended: 'it was turned off' });
  const { stdout } = await runCli(['replay', file]);
  expect(stdout).toContain(`127.0.0.1:${node.port} (ultrapeer, which made the recording)`);
  expect(stdout).toMatch(/^query hit +2 /m);
});

it('replays after kill -9', async () => {
  const file = newFile();
  const node = await startCliNode(['--record', file]);
  const { search } = await neighboursOf(loopback(node.port));
  await search(1);
  await until(() => readFileSync(file, 'latin1').split('blue moon.mp3').length === 3, 'both hits in the file');
  node.child.kill('SIGKILL');
  await node.exited;
  expect((await replay(readFileSync(file))).hits.outcomes.relayedByTcp.messages).toBe(1);
});

it('ends when the system refuses a write, and the node routes on', async (context) => {
  requireProgram(context, 'prlimit');
  const file = newFile();
  const node = await startCliNode(['--record', file], { wrapper: ['prlimit', '--fsize=8192'] });
  const { search } = await neighboursOf(loopback(node.port));
  const warning = () => node.logs().find(({ msg }) => msg === 'recording ended early');
  for (let number = 0; number < 200 && !warning(); number++) await search(number);
  await search(201);
  expect(warning()).toMatchObject({ reason: 'the system allows no larger file', bytes: statSync(file).size });
});

it('leaves no file in the way when the node fails to start', async () => {
  const [file, taken] = [newFile(), await listen()];
  await expect(startCliNode(['--record', file, '--admin-port', String(taken.address.port)])).rejects.toThrow('in use');
  expect(existsSync(file)).toBe(false);
});

it('refuses to start over a file that exists', async () => {
  const file = newFile();
  writeFileSync(file, 'precious');
  await expect(startCliNode(['--record', file])).rejects.toThrow(`cannot record to ${file}: it exists`);
  expect(readFileSync(file, 'utf8')).toBe('precious');
});
