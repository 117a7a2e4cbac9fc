import { inflateSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { BROWSE_RATE, MAX_BROWSES } from '../../src/upload/http/browse-server.js';
import { parseEntries, parseTrailer, responderOf } from '../../src/wire/hit.js';
import { encodeQuery } from '../../src/wire/query.js';
import { newMuid, ScriptedPeer } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';
import { connectClient } from './support/http-client.js';
import { shareInProcess } from './support/live-node.js';
import { makeFolders } from './support/sharing-rig.js';

const ACCEPT = { Accept: 'application/x-gnutella-packets' };
const SONGS = Object.fromEntries(Array.from({ length: 110 }, (_, n) => [`song ${n}.ogg`, `content ${n}`]));

const sharingNode = (files, settings?) => shareInProcess(makeFolders(files), settings);

async function ask(node, headers = ACCEPT, from?) {
  const client = await connectClient(node.address.port, from);
  client.send('/', headers);
  return { client, ...(await client.head()) };
}

async function browse(node, headers?) {
  const { client, ...head } = await ask(node, headers);
  await client.closed();
  let body = head.headers['content-encoding'] ? inflateSync(client.unread()) : client.unread();
  const hits = [];
  for (; head.status === 200 && body.length > 0; body = body.subarray(hits.at(-1).length)) {
    hits.push(body.subarray(0, 23 + body.readUInt32LE(19)));
  }
  return { ...head, hits, names: hits.flatMap((hit) => parseEntries(hit).map(({ name }) => name)).sort() };
}

async function markOnHit(node) {
  const leaf = await ScriptedPeer.connect(node.address, { role: 'leaf' });
  const muid = newMuid();
  leaf.send(encodeQuery({ muid }, { text: 'song' }));
  const hit = await until(() => leaf.all('queryHit', muid)[0]);
  leaf.close();
  return parseTrailer(hit).ggep?.has('BH') ?? false;
}

describe('browse host', () => {
  it.for([
    ['LimeWire', { ...ACCEPT, Connection: 'Keep-Alive' }, undefined],
    ['gtk-gnutella', { ...ACCEPT, 'Accept-Encoding': 'deflate', 'User-Agent': 'gtk-gnutella/1.2.3' }, 'deflate'],
    [
      'Shareaza',
      { Accept: `text/html, ${ACCEPT.Accept}, application/x-gnutella2`, 'Accept-Encoding': 'deflate' },
      'deflate',
    ],
    ['a client that refuses deflate', { ...ACCEPT, 'Accept-Encoding': 'deflate; q=0' }, undefined],
  ])('lists every file for %s, in hits of at most ten', async ([, request, encoding]) => {
    const node = await sharingNode(SONGS);
    const { headers, hits, names } = await browse(node, request);
    const form = ['content-type', 'content-encoding', 'transfer-encoding'].map((name) => headers[name]);
    expect(form).toEqual([ACCEPT.Accept, encoding, undefined]);
    expect(names).toEqual(Object.keys(SONGS).sort());
    for (const hit of hits) {
      expect([hit[16], hit[23] <= 10, responderOf(hit, parseTrailer(hit))]).toEqual([0x81, true, node.address]);
    }
  });

  it('lists what a search could find, and never one SHA-1 twice in a hit', async () => {
    const files = { 'a.ogg': 'same', 'b.ogg': 'same', 'again/a.ogg': 'same', '.secret': 'hidden', 'c.ogg': 'other' };
    const { hits, names } = await browse(await sharingNode(files));
    expect(names).toEqual(['a.ogg', 'b.ogg', 'c.ogg']);
    for (const hit of hits) expect(new Set(parseEntries(hit).map(({ sha1 }) => sha1)).size).toBe(hit[23]);
  });

  it('keeps from gtk-gnutella a file that it would ban the node for', async () => {
    const node = await sharingNode({ 'jingle.wma': 50_000, 'song.ogg': 'fine' });
    expect((await browse(node, { ...ACCEPT, 'User-Agent': 'gtk-gnutella/1.2.3' })).names).toEqual(['song.ogg']);
    expect((await browse(node)).names).toEqual(['jingle.wma', 'song.ogg']);
  });

  it('gives an empty list for an empty share, and nothing to a web browser', async () => {
    const node = await sharingNode({});
    expect(await browse(node)).toMatchObject({ status: 200, hits: [] });
    expect((await ask(node, { Accept: 'text/html, */*' })).status).toBe(404);
  });

  it('is offered in hits, unless it is turned off', async () => {
    expect(await markOnHit(await sharingNode({ 'song.ogg': 'one' }))).toBe(true);
    const node = await sharingNode({ 'song.ogg': 'one' }, { browse: false });
    expect([await markOnHit(node), (await browse(node)).status]).toEqual([false, 403]);
    expect(node.sharing.stats().browses.disabled).toBe(1);
  });

  it('limits how often one address may ask', async () => {
    const node = await sharingNode({ 'song.ogg': 'one' });
    for (let n = 0; n < BROWSE_RATE[1]; n++) expect((await browse(node)).status).toBe(200);
    expect(await ask(node)).toMatchObject({ status: 503, headers: { 'retry-after': '60' } });
    expect((await ask(node, ACCEPT, '127.0.0.2')).status).toBe(200);
  });

  it('obeys the rate cap, and limits the lists under way, to one for each address', async () => {
    const node = await sharingNode(SONGS, { uploadRate: 200 });
    const first = await ask(node, { ...ACCEPT, 'Accept-Encoding': 'deflate' });
    expect([first.status, (await ask(node)).status]).toEqual([200, 503]);
    for (let n = 1; n < MAX_BROWSES; n++) expect((await ask(node, ACCEPT, `127.0.1.${n}`)).status).toBe(200);
    expect((await ask(node, ACCEPT, '127.0.2.1')).status).toBe(503);
    first.client.socket.resetAndDestroy();
    await until(() => node.sharing.stats().browses.aborted === 1);
    expect((await ask(node, ACCEPT, '127.0.2.1')).status).toBe(200);
  });
});
