import { expect, test } from 'vitest';
import { termsOf } from '../../src/commands/typed-search.js';
import { type Endpoint, formatEndpoint } from '../../src/wire/address.js';
import { encodeBye } from '../../src/wire/bye.js';
import { encodeHit, type NewHit } from '../../src/wire/hit-writer.js';
import { muidOf } from '../../src/wire/message.js';
import { oobEndpoint, parseQuery, QueryFlag } from '../../src/wire/query.js';
import {
  type Claim,
  encodeIndication,
  encodeMessagesSupported,
  encodeVendor,
  parseVendor,
} from '../../src/wire/vendor.js';
import { runCli, spawnCli, startCliNode } from '../support/cli.js';
import { linkTo, listen, openUdp, startNode } from '../support/node.js';
import { newMuid, type ScriptedOptions } from '../support/scripted-peer.js';
import { expectUsageError } from '../support/usage-error.js';
import { until } from '../support/wait.js';

const SHA1 = 'PLSTHIPQGSSZTS5FJUPAKUZWUGYQYPFB';
const RESPONDER = { ip: '127.0.0.9', port: 6346 };
const GUID = Buffer.alloc(16, 0xab);

const hitFor = (query: Buffer, name: string, more: Partial<NewHit> = {}, ttl = 5) =>
  encodeHit(
    { muid: muidOf(query), ttl },
    { responder: RESPONDER, guid: GUID, entries: [{ index: 1, size: 2048, name, sha1: SHA1 }], ...more },
  );

/** A search that runs until the test interrupts it. */
function startSearch(ultrapeer: Endpoint, ...args: string[]) {
  const { child, output, exited } = spawnCli([
    'search',
    ...args,
    '--connect',
    formatEndpoint(ultrapeer),
    '--timeout',
    '10m',
  ]);
  const lines = () => output.stdout.split('\n').slice(0, -1);
  return {
    exited,
    async endAfterLines(count: number) {
      await until(() => lines().length >= count, `${count} lines`);
      child.kill('SIGINT');
      return { ...(await exited), lines: lines() };
    },
  };
}

async function searchThroughScript(
  args: string[],
  options: ScriptedOptions = { headers: { 'Vendor-Message': undefined } },
) {
  const server = await listen();
  const search = startSearch(server.address, ...args);
  const ultrapeer = await server.next();
  await ultrapeer.answer(options);
  return { search, ultrapeer, address: server.address };
}

test('results come through real nodes by TCP, OOB and OSQH, each once', async () => {
  const [near, far] = [await startNode(), await startNode({ osqhDelay: 0 })];
  await near.connect({ host: far.address.ip, port: far.address.port });
  const responder = await linkTo(far, { role: 'leaf' });
  responder.share('blue danube.ogg');
  await responder.sync();
  const search = startSearch(near.address, 'Blue', 'Danube', '--json');
  const query = await responder.first('query');
  responder.send(hitFor(query, 'last hop', {}, 1), hitFor(query, 'last hop', {}, 1), hitFor(query, 'diverted'));

  const udp = await openUdp();
  const searcher = oobEndpoint(query, parseQuery(query));
  udp.send(encodeIndication(muidOf(query), { count: 1, flags: 1, secure: true }), searcher);
  const { token, count } = parseVendor(await udp.take('claim')) as Claim;
  expect(count).toBe(1);
  udp.send(hitFor(query, 'forged', { ggep: { SO: Buffer.from('guess') } }, 1), searcher);
  udp.send(hitFor(query, 'direct', { ggep: { SO: token } }, 1), searcher);

  const { code, stderr, lines } = await search.endAfterLines(3);
  const results = lines.map((line) => JSON.parse(line)).sort((a, b) => a.via.localeCompare(b.via));
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(results.map(({ name, via }) => `${name} by ${via}`)).toEqual([
    'direct by oob',
    'diverted by osqh',
    'last hop by tcp',
  ]);
  expect(results[0]).toEqual({
    name: 'direct',
    size: 2048,
    source: '127.0.0.9:6346',
    firewalled: false,
    sha1: SHA1,
    magnet: `magnet:?xt=urn:sha1:${SHA1}&dn=direct&xl=2048&xs=http://127.0.0.9:6346/uri-res/N2R?urn:sha1:${SHA1}`,
    via: 'oob',
  });
});

test('a search has no character that LimeWire refuses, and is never too long to pass on', async () => {
  const { search, ultrapeer } = await searchThroughScript(['blue_danube', '(live)']);
  expect(parseQuery(await ultrapeer.first('query')).text).toBe('blue danube  live');
  await search.endAfterLines(0);
  expect(() => termsOf(new Array(6).fill(`urn:sha1:${SHA1}`))).toThrow('give fewer hashes or words');
});

test('a name stays text, and a firewalled source gets a push link through the ultrapeer', async () => {
  const { search, ultrapeer, address } = await searchThroughScript(['waltz']);
  ultrapeer.send(hitFor(await ultrapeer.first('query'), 'waltz\x1b[2J\n.ogg', { firewalled: true }));
  const { lines, stderr } = await search.endAfterLines(3);
  expect(lines.slice(0, 2)).toEqual(['waltz\\x1b[2J\\x0a.ogg', '  2.0 KiB from 127.0.0.9:6346 (firewalled) by TCP']);
  expect(lines[2]).toContain(`&xs=push://${GUID.toString('hex')}:${formatEndpoint(address)}/uri-res/`);
  expect(stderr).toContain('1 result: 1 by TCP, 0 by OOB, 0 by OSQH.');
});

test('it asks for no OOB when the connect-back does not arrive, and reports its results to the ultrapeer', async () => {
  const { ultrapeer } = await searchThroughScript([`urn:sha1:${SHA1.toLowerCase()}`], {});
  ultrapeer.send(encodeMessagesSupported(['udpConnectBack']));
  const query = await ultrapeer.first('query');
  expect(parseQuery(query)).toMatchObject({ sha1s: [SHA1], flags: QueryFlag.marked | QueryFlag.leafGuided });
  ultrapeer.send(hitFor(query, 'found'), encodeVendor('queryStatusRequest', 1, { muid: muidOf(query) }));
  expect(parseVendor(await ultrapeer.first('queryStatus', query))).toMatchObject({ results: 1 });
});

test('it ends by itself at the time limit, with no results', async () => {
  const node = await startNode();
  const { code, stdout, stderr } = await runCli([
    'search',
    'nothing',
    '--connect',
    formatEndpoint(node.address),
    '--timeout',
    '0.2',
  ]);
  expect({ code, stdout }).toEqual({ code: 0, stdout: '' });
  expect(stderr).toMatch(/for 200ms.*0 results/s);
});

test('a Bye or a refusal is a failure with its reason', async () => {
  const { search, ultrapeer } = await searchThroughScript(['waltz', '--json']);
  await ultrapeer.first('query');
  ultrapeer.send(encodeBye(newMuid(), { code: 200, reason: 'Going \x07 home' }));
  expect(await search.exited).toMatchObject({
    code: 1,
    stderr: 'osqh: the ultrapeer ended the link early: 200 Going \\x07 home\n',
  });

  const full = await startNode({ maxLeaves: 0 });
  const { code, stderr } = await startSearch(full.address, 'waltz').exited;
  expect([code, stderr]).toEqual([
    1,
    `osqh: cannot join ${formatEndpoint(full.address)} as a leaf: 503 No free leaf slot\n`,
  ]);
});

test('a magnet link is searched for by its hash and by its name, and only its own file is shown, once', async () => {
  const { search, ultrapeer } = await searchThroughScript([`magnet:?xt=urn:sha1:${SHA1}&dn=Blue+Danube.ogg`, '--json']);
  await until(() => ultrapeer.all('query').length === 2);
  const [byHash, byName] = ultrapeer.all('query');
  expect([byHash, byName].map((query) => parseQuery(query))).toMatchObject([
    { sha1s: [SHA1] },
    { text: 'blue danube ogg', sha1s: [] },
  ]);
  const namesake = { entries: [{ index: 2, size: 1, name: 'another', sha1: 'A'.repeat(32) }] };
  ultrapeer.send(hitFor(byHash, 'one'), hitFor(byName, 'one'), hitFor(byName, '', namesake), hitFor(byName, 'two'));
  const { lines } = await search.endAfterLines(2);
  expect(lines.map((line) => JSON.parse(line).name)).toEqual(['one', 'two']);
});

test.each([
  SHA1,
  `sha1:${SHA1.toLowerCase()}`,
  `<urn:sha1:${SHA1}>`,
  `urn:bitprint:${SHA1}.${'A'.repeat(39)}`,
  '7ae533a1f034a599cba54d1e055336a1b10c3ca1',
  ` "magnet:?xt=urn%3Asha1%3A${SHA1}&amp;xl=5"\n`,
  `(magnet:?xt=urn:sha1:${SHA1})`,
  `“magnet:?xt=urn:sha1:${SHA1}”`,
  `[Waltz](magnet:?xt=urn:sha1:${SHA1})`,
  `<a href="magnet:?xt=urn:sha1:${SHA1}">Waltz</a>`,
  `magnet:?xt=urn:sha1:${SHA1}\u200b.`,
  `magnet:\\?xt\\=urn:sha1:${SHA1}\\&xl\\=5`,
  `magnet%3A%3Fxt%3Durn%3Asha1%3A${SHA1}`,
  'magnet:?xt=urn:sha1:7ae533a1f034a599cba54d1e055336a1b10c3ca1',
  `http://192.0.2.1:6346/uri-res/N2R?urn:sha1:${SHA1}`,
])('%j is a search by hash', (pasted) => expect(termsOf([pasted])).toEqual([{ text: '', sha1s: [SHA1] }]));

test('a magnet link without a SHA-1 is searched for by its name, or refused', () => {
  const link = `magnet:?xt=urn:btih:${'a'.repeat(40)}`;
  expect(termsOf([`${link}&dn=Blue`, 'Danube'])).toEqual([{ text: 'blue danube', sha1s: [] }]);
  expect(() => termsOf([link])).toThrow('neither a urn:sha1 nor a name');
  expect(() => termsOf([link, link])).toThrow('give one magnet link');
  expect(() => termsOf([`magnet:?xt=urn:sha1:${SHA1.slice(1)}&dn=waltz`])).toThrow('32 characters');
  for (const words of [['magnet:?kt=magnet+school'], ['magnet:', 'school']])
    expect(termsOf(words)).toEqual([{ text: expect.stringMatching(/^magnet +school$/), sha1s: [] }]);
});

test('it goes through the local node, and says what to do when none runs', async () => {
  const { dataDir, port, child, exited } = await startCliNode();
  const search = () => runCli(['search', 'waltz', '--data-dir', dataDir, '--timeout', '0.1'], { env });
  const env: Record<string, string> = {};
  expect(await search()).toMatchObject({ code: 0, stderr: expect.stringContaining(`through 127.0.0.1:${port}`) });
  child.kill();
  await exited;
  env.OSQH_PORT = String(port);
  expect(await search()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/no node is running.*osqh run --join/),
  });
});

test.each([
  [['ab'], 'three letters'],
  [['urn:sha1:short'], '32 characters'],
  [['waltz', '--timeout', 'soon'], '--timeout'],
  [['waltz', '--connect', 'a b'], '--connect'],
])('%j is wrong usage', (args, hint) => expectUsageError(['search', ...args], hint));
