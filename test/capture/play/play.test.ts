import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { expect, it } from 'vitest';
import { inputsOf } from '../../../src/capture/file/input.js';
import { playCaptures } from '../../../src/capture/play/play.js';
import { hopsOf, kindOf } from '../../../src/wire/message.js';
import { encodeQuery, markOobMuid, QueryFlag } from '../../../src/wire/query.js';
import { runCli, spawnCli, startCliNode } from '../../support/cli.js';
import { linkTo, listen, openUdp, startNode } from '../../support/node.js';
import { scratchDir } from '../../support/scratch.js';
import { expectUsageError } from '../../support/usage-error.js';
import { until } from '../../support/wait.js';
import { hit, host, link, muid, NODE, oneSearch, pcapOf, QUERIER, query, type Script, smallNode } from '../support.js';
import { strangerMessages } from './strangers.js';

function play(script: Script, { address }, speed = 1, more = {}) {
  const input = { name: 'x.pcap', open: () => Readable.from([pcapOf(script)]) };
  return playCaptures([input], { target: { host: address.ip, port: address.port }, speed, node: [NODE], ...more });
}

function captureFile(script: Script) {
  const path = join(scratchDir(), 'x.pcap');
  writeFileSync(path, pcapOf(script));
  return path;
}

const ways = ({ hits }) =>
  Object.fromEntries(Object.keys(hits.delivered).map((way) => [way, hits.delivered[way].messages]));

/** A stranger that the test can listen as: were the rewriting to fail, it would be the only one to be troubled. */
async function strangerCapture() {
  const udp = await openUdp('127.91.92.93');
  const stranger = strangerMessages(udp.address);
  const named = `${udp.address.ip}:${udp.address.port}`;
  const request = { 'Listen-IP': named, 'X-Try-Ultrapeers': named, 'User-Agent': named, 'Remote-IP': udp.address.ip };
  const [asker, other] = [link(host(1), { request }), link({ ...udp.address }, { request })];
  const rest = Object.values({ ...stranger.played, ...stranger.leftOut });
  const script = [
    ...[...asker.packets, ...other.packets, ...asker.caller.data(stranger.query), 300],
    ...rest.flatMap((message) => other.caller.data(message)),
  ];
  return { ...stranger, udp, script };
}

it('sends not one byte of a captured address, in the handshake or after it', async () => {
  const { script, tracesIn, played, leftOut } = await strangerCapture();
  const target = await listen();
  const wire: Buffer[] = [];
  const answering = [target.next(), target.next()].map(async (calling) => {
    const caller = await calling;
    caller.onMessage = (message) => wire.push(message);
    await caller.answer();
    wire.push(Buffer.from(caller.reply, 'latin1'));
  });
  const [report] = await Promise.all([play(script, target, 1, { quietMs: 0 }), ...answering]);
  expect(wire).toHaveLength(2 + 1 + Object.keys(played).length);
  expect(report.notPlayed.unplayableKind).toBe(Object.keys(leftOut).length);
  expect(tracesIn(pcapOf(script))).toHaveLength(5);
  expect(tracesIn(Buffer.concat(wire))).toEqual([]);
});

it('leads a real node to no stranger, where the captured messages do', async () => {
  const { script, udp, query, played } = await strangerCapture();
  const node = await startNode({ lan: true });
  const report = await play(script, node);
  expect(report.hits.delivered.udp.messages).toBeGreaterThan(0);
  expect(udp.received).toEqual([]);
  expect(node.hosts.filter(({ ip }) => ip === udp.address.ip)).toEqual([]);

  const [asker, answerer] = [1, 2].map((port) =>
    node.core.addPeer({ send: () => true, close() {} }, { role: 'ultrapeer', remote: { ip: '127.0.0.1', port } }),
  );
  node.core.receive(asker, query);
  node.core.receive(answerer, played["a neighbour's hit"]);
  await until(() => udp.received.length > 0, 'the unrewritten query to reach the stranger');
});

it("claims hits by each way, and counts what the node's own counters do", async () => {
  const { asker, answerer, start } = smallNode();
  const flags = QueryFlag.oob | QueryFlag.semiReliableUdp;
  const acknowledging = encodeQuery({ muid: muid(3), ttl: 3, hops: 1 }, { text: 'red sun', flags, ggep: { SO: true } });
  const twice = hit(2);
  const script = [
    ...[...start, ...asker.caller.data(Buffer.concat([query(1), query(2, { oob: false }), acknowledging])), 60_000],
    ...answerer.caller.data(Buffer.concat([hit(1), hit(1), twice, twice, hit(3, { xmlBytes: 5000 }), hit(4)])),
  ];
  const node = await startNode();
  const report = await play(script, node, 1000);
  expect(ways(report)).toEqual({ tcp: 1, udp: 2, semiReliableUdp: 1 });
  expect(report).toMatchObject({
    ...{ capturedMs: 60_000, links: { ultrapeers: 2, leaves: 0, refused: 0, closedByTarget: 0 } },
    hits: { expected: 4, lost: 0, repeated: 1, withoutQuerier: 1 },
    messages: { in: { query: node.stats.tcpIn.query, queryHit: node.stats.tcpIn.queryHit } },
    bytes: { tcp: { in: node.stats.socketBytes.read } },
  });
  expect(report.messages.out.query).toEqual(node.stats.tcpOut.query);
  expect(node.stats.hits.outcomes.deliveredByUdp.messages).toBe(3);
});

it("answers a leaf's search under the target's proxy address, not the captured node's", async () => {
  const [leaf, answerer] = [link(host(1), { request: { 'X-Ultrapeer': 'False' } }), link(host(2))];
  const proxiedHit = markOobMuid(hit(1), NODE);
  const script = [
    ...[...answerer.packets, ...leaf.packets, ...leaf.caller.data(query(1, { oob: false, hops: 0 }))],
    ...answerer.caller.data(proxiedHit),
  ];
  const node = await startNode();
  const report = await play(script, node);
  expect(node.stats.events.proxiedQueries).toBe(1);
  expect([ways(report).tcp, report.links.leaves]).toEqual([1, 1]);
  expect(report.notes).toContainEqual(expect.stringContaining('no QRP table for 1 leaf'));
});

it('keeps the captured order across links, and lets no hit overtake its query', async () => {
  const { asker, answerer, start } = smallNode();
  const script = [
    ...start,
    ...asker.caller.data(query(1)),
    ...answerer.caller.data(hit(1)),
    ...asker.caller.data(query(2, { hops: 2 })),
  ];
  const target = await listen();
  const seen: string[] = [];
  const answering = [target.next(), target.next()].map(async (calling) => {
    const caller = await calling;
    caller.onMessage = (message) => seen.push(`${kindOf(message)} ${hopsOf(message)}`);
    await caller.answer();
  });
  const [report] = await Promise.all([play(script, target, 1, { quietMs: 0 }), ...answering]);
  expect(seen).toEqual(['query 1', 'query 2', 'queryHit 0']);
  expect(report.hits).toMatchObject({ expected: 1, lost: 1, delayMs: null });
});

it('notes the links that the target refuses or ends', async () => {
  const { asker, answerer, start } = smallNode();
  const node = await startNode({ maxUltrapeers: 1 });
  const playing = play([...start, ...asker.caller.data(query(1)), ...answerer.caller.data(hit(1))], node);
  await until(() => node.stats.tcpIn.query.messages === 1);
  node.drop(node.core.peers[0]!.id);
  const { links, notPlayed, notes } = await playing;
  expect([links, notPlayed.noLink]).toEqual([{ ultrapeers: 1, leaves: 0, refused: 1, closedByTarget: 1 }, 1]);
  expect(notes.join('\n')).toMatch(/refused 1 link.*503.*\n.*ended 1 link.*Bye/);
});

it('prints the report as text and as JSON', async () => {
  const { address } = await startNode();
  const args = ['replay', captureFile(oneSearch()), '--against', `localhost:${address.port}`, '--speed', '10'];
  expect((await runCli(args)).stdout).toMatch(/^By UDP +1 +100\.0% +\d+ ms/m);
  const other = await startNode({ osqh: false });
  const { stdout } = await runCli([...args, '--against', `127.0.0.1:${other.address.port}`, '--json']);
  expect(ways(JSON.parse(stdout))).toEqual({ tcp: 1, udp: 0, semiReliableUdp: 0 });
});

it("plays a node's own recording of TLS links", async () => {
  const file = join(scratchDir(), 'node.pcapng');
  const recorded = await startCliNode(['--record', file]);
  const at = { address: { ip: '127.0.0.1', port: recorded.port } };
  const [asker, leaf] = [await linkTo(at, { tls: 'direct' }), await linkTo(at, { tls: 'upgrade', role: 'leaf' })];
  leaf.share('blue moon.mp3');
  await leaf.sync();
  asker.send(query(1, { oob: false }));
  await leaf.take('query');
  leaf.send(hit(1));
  await asker.take('queryHit');
  recorded.child.kill();
  await recorded.exited;

  const { address } = await startNode();
  const report = await playCaptures(inputsOf([file]), {
    target: { host: address.ip, port: address.port },
    speed: 1,
    node: [],
  });
  expect([ways(report).tcp, report.hits.lost, report.messages.out.query.messages]).toEqual([1, 0, 1]);
});

it('reports on what was played when it is interrupted', async () => {
  const { asker, start } = smallNode();
  const file = captureFile([...start, ...asker.caller.data(query(1)), 140_000, ...asker.caller.data(query(2))]);
  const node = await startNode();
  const { child, exited } = spawnCli(['replay', file, '--against', `127.0.0.1:${node.address.port}`, '--json']);
  await until(() => node.stats.tcpIn.query.messages === 1);
  child.kill('SIGINT');
  const { messages, notes, capturedMs } = JSON.parse((await exited).stdout);
  expect([messages.in.query.messages, notes[0], capturedMs]).toEqual([1, expect.stringContaining('stopped'), 0]);
});

it('leaves a neighbour that asks for its leaves a neighbour, whose hits stay on TCP', async () => {
  const asker = link({ ...QUERIER, port: 40_000 }, { request: { 'Listen-IP': `${QUERIER.ip}:${QUERIER.port}` } });
  const answerer = link(host(2));
  const flags = QueryFlag.oob | QueryFlag.semiReliableUdp;
  const search = encodeQuery({ muid: muid(1), ttl: 3, hops: 1 }, { text: 'red sun', flags, ggep: { SO: true } });
  const node = await startNode();
  await play(
    [...asker.packets, ...answerer.packets, ...asker.caller.data(search), ...answerer.caller.data(hit(1))],
    node,
  );
  expect(node.stats.hits.tcpReasons.neighbour).toBe(1);
});

it('shows its progress, and plays an hour of silence as a few seconds', async () => {
  const { asker, start } = smallNode();
  const script = [...start, ...asker.caller.data(query(1)), 3_600_000, ...asker.caller.data(query(2))];
  const [shown, said]: string[][] = [[], []];
  const status = { show: (text) => shown.push(text), say: (text) => said.push(text) };
  const { capturedMs, messages, notes } = await play(script, await startNode(), 100, { status });
  expect([capturedMs, messages.in.query.messages]).toEqual([3_600_000, 2]);
  expect(said).toEqual(['The capture has a gap of 1h00m, which is played as 5s.']);
  expect(notes[0]).toContain('1 long gap, of 1h00m');
  expect(shown.at(-1)).toBe('Playing: 1h00m of 1h00m, 0 of 0 hits delivered');
});

it('refuses a target outside the allowed ranges before it calls', async () => {
  // A call to 0.0.0.0 would reach this listener.
  const target = await listen();
  const { code, stderr } = await runCli([
    'replay',
    captureFile(oneSearch()),
    '--against',
    `0.0.0.0:${target.address.port}`,
  ]);
  expect([code, target.callers]).toEqual([2, []]);
  expect(stderr).toContain('0.0.0.0 is not loopback, private or in a documentation range');
});

it.each([
  ['--speed 2', '--speed needs --against'],
  ['--against 127.0.0.1:1 --speed 0', '--speed: expected a number from 0.01'],
  ['--against 127.0.0.1:0', '--against: expected HOST:PORT'],
])('takes %s for wrong usage', (flags, message) =>
  expectUsageError(['replay', 'x.pcap', ...flags.split(' ')], message),
);

it.each([
  ['--against TARGET --loss 5%', 2, '--loss has no effect with --against'],
  ['--against TARGET --no-osqh', 2, '--osqh has no effect with --against'],
  ['--against TARGET --node 192.0.2.9', 1, 'has 192.0.2.9 at one end'],
  ['--against TARGET', 1, 'refused every link: 503'],
])('answers %s with one line', async (flags, exitCode, message) => {
  const { address } = await startNode({ maxUltrapeers: 0 });
  const args = flags.replace('TARGET', `127.0.0.1:${address.port}`).split(' ');
  const { code, stderr } = await runCli(['replay', captureFile(oneSearch()), ...args]);
  expect([code, stderr.split('\n')]).toEqual([exitCode, [expect.stringContaining(message), '']]);
});
