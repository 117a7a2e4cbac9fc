import { expect, it, onTestFinished } from 'vitest';
import { startNode } from '../../src/index.js';
import { QrpReceiver } from '../../src/routing/qrp/qrp-receiver.js';
import { decodeDatagram } from '../../src/wire/datagram.js';
import { parseEntries, parseTrailer, responderOf } from '../../src/wire/hit.js';
import { qrpHash } from '../../src/wire/keywords.js';
import { kindOf, muidOf } from '../../src/wire/message.js';
import { encodePush } from '../../src/wire/push.js';
import { encodeQuery, markOobMuid, QueryFlag } from '../../src/wire/query.js';
import { encodeClaim, IndicationFlag, parseVendor } from '../../src/wire/vendor.js';
import { newMuid, ScriptedPeer, scriptedUdp } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';
import { connectClient, holdSlot, listenForCalls } from './support/http-client.js';
import { LARGE, makeFolders, sha1Of } from './support/sharing-rig.js';

const SONG = 'la la la';
const ENTRY = { name: 'Winter Song.ogg', size: SONG.length, sha1: sha1Of(SONG) };

async function nodeWithPeer(ultrapeer, options = {}) {
  const { share } = makeFolders({ [ENTRY.name]: SONG, large: LARGE });
  const { port, statistics, stop } = await startNode({
    host: '127.0.0.1',
    port: 0,
    tls: false,
    share: [share],
    ...options,
  });
  onTestFinished(stop);
  await until(() => statistics().sharing.files === 2);
  const peer = await ScriptedPeer.connect(
    { ip: '127.0.0.1', port },
    {
      role: ultrapeer ? 'ultrapeer' : 'leaf',
      headers: { 'X-Ultrapeer-Query-Routing': '0.1' },
    },
  );
  onTestFinished(() => peer.close());
  function search(query, muid = newMuid()) {
    peer.send(encodeQuery({ muid, ttl: 2, hops: ultrapeer ? 2 : 0 }, query));
    return () => peer.all('queryHit', muid)[0];
  }
  return { port, peer, search };
}

it.each([
  ['a leaf', false],
  ['an ultrapeer', true],
])('answers keyword and SHA-1 queries from %s by TCP, and the hit leads to the file', async (_, ultrapeer) => {
  const { port, search } = await nodeWithPeer(ultrapeer);
  const miss = search({ text: 'summer song' });
  for (const query of [{ text: 'SONG wint' }, { text: '\\', sha1s: [ENTRY.sha1] }]) {
    const hit = await until(search(query));
    const [entry, ...others] = parseEntries(hit);
    expect([entry, others, parseTrailer(hit).busy]).toMatchObject([ENTRY, [], false]);
    expect(responderOf(hit, parseTrailer(hit))).toEqual({ ip: '127.0.0.1', port });
    const { body } = await (await connectClient(port)).get(`/get/${entry.index}/${encodeURIComponent(entry.name)}`);
    expect(String(body)).toBe(SONG);
  }
  expect(miss()).toBeUndefined();
});

it.each([
  ['version 2', undefined],
  ['version 3', Buffer.from('token')],
])('answers by ordinary OOB %s, with no relay bit and no GTKG/11', async (_, token) => {
  const { port, search } = await nodeWithPeer(true);
  const udp = await scriptedUdp();
  onTestFinished(udp.close);
  const datagrams = () => udp.received.map(({ datagram }) => decodeDatagram(datagram));
  async function fetchHit(text) {
    const muid = markOobMuid(newMuid(), udp.address);
    const byTcp = search({ text, flags: QueryFlag.oob, ggep: { SO: token !== undefined } }, muid);
    const received = (kind) =>
      until(() => datagrams().find((each) => kindOf(each) === kind && muidOf(each).equals(muid)));
    const indication = parseVendor(await received('vendor'));
    expect(indication).toMatchObject({ kind: 'indication', count: 1, secure: token !== undefined });
    expect(indication.flags & IndicationFlag.relayed).toBe(0);
    udp.send(encodeClaim(muid, { count: 255, token, acceptsCompression: false }), { ip: '127.0.0.1', port });
    const hit = await received('queryHit');
    expect([parseEntries(hit), parseTrailer(hit).ggep?.get('SO'), byTcp()]).toMatchObject([[ENTRY], token, undefined]);
  }
  await fetchHit('winter song');
  // Whatever follows the first hit has arrived by the end of a second search.
  await fetchHit('song ogg');
  const vendorKinds = datagrams()
    .filter((each) => kindOf(each) === 'vendor')
    .map((each) => parseVendor(each).kind);
  expect(new Set(vendorKinds)).toEqual(new Set(['indication']));
});

it('puts the names and hashes in the QRP table that it gives to ultrapeers', async () => {
  const { peer } = await nodeWithPeer(true);
  const receiver = new QrpReceiver(0);
  let table;
  const has = (key) => typeof table === 'object' && table.isSet(table.slotOf(qrpHash(key)));
  await until(() => {
    for (const message of peer.received.splice(0)) if (kindOf(message) === 'qrp') table = receiver.receive(message, 0);
    return has('winter') && has(`urn:sha1:${ENTRY.sha1}`);
  });
  expect([has('song'), has('summer')]).toEqual([true, false]);
});

it('answers a Push for the GUID in its hit with GIV', async () => {
  const { peer, search } = await nodeWithPeer(true);
  const hit = await until(search({ text: 'winter' }));
  const [serventGuid, [{ index }]] = [hit.subarray(-16), parseEntries(hit)];
  const downloader = await listenForCalls();
  const push = { serventGuid, fileIndex: index, downloader: downloader.endpoint };
  peer.send(encodePush({ muid: newMuid(), ttl: 3 }, push));
  const call = await downloader.next();
  expect(await call.readThrough('\n\n')).toBe(`GIV ${index}:${serventGuid.toString('hex')}/file\n\n`);
  expect(String((await call.get(`/get/${index}/Winter%20Song.ogg`)).body)).toBe(SONG);
});

it('marks its hits busy while the queue is full', async () => {
  const { port, search } = await nodeWithPeer(true, { uploadSlots: 1, uploadQueue: 0 });
  await holdSlot(port, '/files/pub/large');
  expect(parseTrailer(await until(search({ text: 'winter' }))).busy).toBe(true);
});
