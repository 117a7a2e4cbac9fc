// What gtk-gnutella punishes, and that the node does none of it. Where a scripted peer can commit the offence, one
// does so last, which shows that the check can fail.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { BACKED_UP_BYTES } from '../../src/routing/hits/needless-waits.js';
import { QueryHashes } from '../../src/routing/qrp/query-hashes.js';
import { encodeHit } from '../../src/wire/hit-writer.js';
import { parseEntries } from '../../src/wire/hit.js';
import { muidOf, payloadOf, withPayload } from '../../src/wire/message.js';
import { encodePush } from '../../src/wire/push.js';
import { encodeQuery, parseQuery } from '../../src/wire/query.js';
import { toBase32 } from '../../src/wire/urn.js';
import { closeLater, linkTo, startNode } from '../support/node.js';
import { scratchDir } from '../support/scratch.js';
import { newMuid, ScriptedPeer } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';
import { complaintsOf, dropsOf, TELL_ALL } from './support/blame.js';
import { GtkGnutella, type GtkOptions } from './support/gtk-gnutella.js';

const NODE_IP = '198.51.100.30';
const RESPONDER = { ip: '198.51.100.31', port: 6346 };

async function startGtk(options: Partial<GtkOptions> = {}) {
  // With this, it logs each address that it catches.
  const gtk = await GtkGnutella.start({ ip: '203.0.113.30', settings: { ...TELL_ALL, spam_debug: 2 }, ...options });
  onTestFinished(() => gtk.stop());
  return gtk;
}

const entry = (name: string, index = 1) => ({ index, name, size: 5000, sha1: toBase32(randomBytes(20)) });
const caught = (gtk: GtkGnutella) =>
  gtk.log.split('\n').filter((line) => /hostile/i.test(line) && /198\.51\.100\./.test(line));

/** searcher - gtk-gnutella - osqh, which shares `files` - responder. gtk-gnutella proxies only a leaf's search. */
async function chain(files: Record<string, Buffer>, { proxied = true, gtkFiles = {} } = {}) {
  const gtk = await startGtk({ files: gtkFiles });
  const share = scratchDir();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(share, name), content);
  const node = await startNode({ host: NODE_IP, port: 6346, share: [share] });
  await until(() => node.core.content?.totals.files === Object.keys(files).length, 'the share');
  const responder = await linkTo(node, { role: 'leaf', localAddress: RESPONDER.ip });
  responder.share('tuning fork probe stranger.ogg');
  await responder.sync();
  await node.connect({ host: gtk.address.ip, port: gtk.address.port });
  // A neighbour gets its hits by UDP only while its link is backed up.
  const [neighbour] = node.core.ultrapeers;
  if (proxied) Object.defineProperty(neighbour!.link, 'queuedBytes', { value: BACKED_UP_BYTES });
  const searcher = closeLater(
    await ScriptedPeer.connect(gtk.address, { role: proxied ? 'leaf' : 'ultrapeer', localAddress: '203.0.113.31' }),
  );
  await searcher.sync();

  // gtk-gnutella gives a search up at once while its copy of the node's QRP table has no match.
  let attempts = 0;
  while (responder.all('query').length === 0) {
    if (++attempts > 30) throw new Error('no query reaches the responder');
    searcher.send(encodeQuery({ muid: newMuid(), ttl: 4 }, { text: `tuning probe try${attempts}` }));
    await until(() => responder.all('query')[0], 'the query', 2000).catch(() => undefined);
  }

  async function search(text: string) {
    const muid = newMuid();
    searcher.send(encodeQuery({ muid, ttl: 4 }, { text }));
    const query = await until(() => responder.all('query').find((sent) => parseQuery(sent).text === text), text);
    const names = () => searcher.all('queryHit', muid).flatMap((hit) => parseEntries(hit).map(({ name }) => name));
    const hitOf = (entries: ReturnType<typeof entry>[], extra = {}) =>
      encodeHit({ muid: muidOf(query), ttl: 5 }, { responder: RESPONDER, guid: responder.guid, entries, ...extra });
    return { names, hitOf, found: (count: number) => until(() => names().length >= count, `${count} results`) };
  }
  return { gtk, node, responder, searcher, search };
}

describe('gtk-gnutella', { timeout: 240_000 }, () => {
  test.for([
    ['UDP', true],
    ['TCP', false],
  ] as const)('takes copies of one file, and a name like a path, by %s', async ([way, proxied]) => {
    const content = randomBytes(5000);
    const files = {
      'tuning fork.pdf': content,
      'tuning fork (1).pdf': content,
      'tuning\\..\\fork.pdf': randomBytes(99),
    };
    const { gtk, node, search } = await chain(files, { proxied });
    const { names, found } = await search('tuning fork');
    await found(3);
    expect(names().toSorted()).toEqual(['tuning fork (1).pdf', 'tuning fork.pdf', 'tuning_.._fork.pdf']);
    expect(gtk.log.match(/\w+(?= QHIT \[OSQH\])/g)).toEqual([way, way]);
    expect([caught(gtk), node.core.ultrapeers.size]).toEqual([[], 1]);

    const offender = closeLater(await ScriptedPeer.connect(gtk.address, { localAddress: '198.51.100.39' }));
    const copy = entry('x.pdf');
    const source = { responder: { ip: '198.51.100.39', port: 6346 }, guid: offender.guid };
    const asker = closeLater(await ScriptedPeer.connect(gtk.address, { localAddress: '203.0.113.39' }));
    const muid = newMuid();
    asker.send(encodeQuery({ muid, ttl: 3 }, { text: 'some copies' }));
    await asker.sync();
    offender.send(
      encodeHit({ muid, ttl: 3 }, { ...source, entries: [copy, { ...copy, index: 2, name: 'x (1).pdf' }] }),
    );
    expect(await offender.bye()).toMatchObject({ code: 415 });
    expect(caught(gtk)).not.toEqual([]);
  });

  test("still claims diverted hits after files on its spam list, the node's own and a stranger's", async () => {
    // The node knows that the first is listed, and does not know of the second.
    const files = { 'tuning fork.wma': randomBytes(5000), 'tuning probe 12yo whisky.ogg': randomBytes(5000) };
    const { gtk, node, responder, search } = await chain({ ...files, 'tuning fork.ogg': randomBytes(5000) });
    const spamSeen = (count: number) => until(async () => (await dropsOf(gtk)).spam === count, `${count} spam hits`);
    const own = await search('tuning fork');
    await own.found(1);
    expect([own.names(), (await dropsOf(gtk)).spam]).toEqual([['tuning fork.ogg'], undefined]);
    await search('tuning probe');
    await spamSeen(1);
    responder.send((await search('tuning stranger')).hitOf([entry('tuning stranger.wma')]));
    await spamSeen(2);

    const honest = await search('fork stranger');
    responder.send(honest.hitOf([entry('fork stranger.ogg')]));
    await honest.found(1);
    expect([node.stats.hits.outcomes.deliveredByUdp.messages, node.stats.tcpOut.queryHit.messages]).toEqual([2, 0]);
    expect(caught(gtk).filter((line) => line.includes(NODE_IP))).toEqual([]);
  });

  test("keeps the link, and drops nothing, while the node's leaf sends messages at and past every size limit", async () => {
    const gtkFiles = { 'bassoon concerto.ogg': randomBytes(5000) };
    const { gtk, node, responder, search } = await chain({}, { proxied: false, gtkFiles });
    const [link] = node.core.ultrapeers;
    await until(() => link!.qrp && new QueryHashes(['bassoon'], []).matches(link!.qrp), 'its QRP table', 180_000);

    const asked = [251, 252, 256, 257, 1024, 1025, 4096, 65_536].map((size, number) => {
      const text = `${'bassoon concerto'.slice(0, 16 - number)}`.padEnd(size - 3);
      return encodeQuery({ muid: newMuid(), ttl: 4 }, { text });
    });
    const plain = encodeQuery({ muid: newMuid(), ttl: 4 }, { text: 'bassoon' });
    const byXml = withPayload(plain, payloadOf(plain), Buffer.from('<?xml version="1.0"?><audios/>'.padEnd(2000)));
    responder.send(...asked, byXml);
    for (const query of [...asked.slice(0, 3), byXml]) await responder.first('queryHit', query);

    const downloader = { ip: RESPONDER.ip, port: 1 };
    const serventGuid = responder.all('queryHit')[0]!.subarray(-16);
    for (const size of [1563, 40_961, 65_536]) {
      const push = encodePush({ muid: newMuid(), ttl: 4 }, { serventGuid, fileIndex: 1, downloader });
      responder.send(withPayload(push, payloadOf(push), Buffer.alloc(size - 26)));
    }
    const { hitOf, names, found } = await search('tuning fork');
    for (const size of [65_536, 65_535, 16_385, 16_384]) {
      const entries = [entry(`tuning fork ${size}.ogg`)];
      responder.send(hitOf(entries, { xml: Buffer.alloc(size - payloadOf(hitOf(entries)).length, ' ') }));
    }
    await found(1);
    expect([names(), link!.open, node.stats.drops.tooLarge]).toEqual([['tuning fork 16384.ogg'], true, 5 + 3]);
    expect([await dropsOf(gtk), complaintsOf(gtk, NODE_IP)]).toEqual([{}, []]);

    const offender = closeLater(await ScriptedPeer.connect(gtk.address, { localAddress: '198.51.100.39' }));
    offender.send(asked[5]!);
    expect(await offender.bye()).toMatchObject({ code: 400 });
  });

  test('as a leaf, takes a node that wants few links for its ultrapeer', async () => {
    const gtk = await startGtk({ role: 'leaf', files: { 'bassoon concerto.ogg': randomBytes(5000) } });
    const node = await startNode({ host: NODE_IP, port: 6346, wantUltrapeers: 4, maxUltrapeers: 4 });
    await gtk.shell(`node add ${NODE_IP} 6346`);
    const leaf = await until(
      () => [...node.core.leaves].find(({ qrp, takesWhatsNew }) => qrp && takesWhatsNew),
      'its QRP table',
      180_000,
    );

    const asker = await linkTo(node, { role: 'leaf', localAddress: RESPONDER.ip });
    const whatsNew = encodeQuery({ muid: newMuid(), ttl: 3 }, { text: 'WhatIsNewXOXO', ggep: { WH: Buffer.of(1) } });
    await until(() => new QueryHashes(['bassoon'], []).matches(leaf.qrp!), 'its file', 180_000);
    asker.send(whatsNew);
    expect(parseEntries(await asker.first('queryHit', whatsNew))).toMatchObject([{ name: 'bassoon concerto.ogg' }]);
  });
});
