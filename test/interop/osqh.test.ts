import { randomBytes } from 'node:crypto';
import { deflateSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { encodeHit } from '../../src/wire/hit-writer.js';
import { parseEntries, parseTrailer, pushProxiesOf } from '../../src/wire/hit.js';
import { muidOf } from '../../src/wire/message.js';
import { encodePush } from '../../src/wire/push.js';
import { encodeQuery, oobEndpoint, parseQuery } from '../../src/wire/query.js';
import { toBase32 } from '../../src/wire/urn.js';
import { closeLater, linkTo, startNode } from '../support/node.js';
import { newMuid, ScriptedPeer, scriptedUdp } from '../support/scripted-peer.js';
import { until } from '../support/wait.js';
import { complaintsOf, dropsOf, TELL_ALL } from './support/blame.js';
import { GtkGnutella } from './support/gtk-gnutella.js';

const NODE_IP = '198.51.100.2';

// searcher (leaf) - gtk-gnutella - osqh - responder (leaf), which ignores the OOB flag
test(
  'gtk-gnutella claims round after round of diverted hits, and passes them to its leaf',
  { timeout: 240_000 },
  async () => {
    const gtk = await GtkGnutella.start({ ip: '203.0.113.2', settings: TELL_ALL });
    onTestFinished(() => gtk.stop());
    const node = await startNode({ host: NODE_IP, port: 6346 });
    const responder = await linkTo(node, { role: 'leaf', localAddress: '198.51.100.3' });
    responder.share('tuning fork.ogg');
    await responder.sync();
    await node.connect({ host: gtk.address.ip, port: gtk.address.port });
    await until(() => node.stats.tcpIn.vendor.messages > 0, 'its greeting');

    const searcher = closeLater(
      await ScriptedPeer.connect(gtk.address, { role: 'leaf', deflate: true, localAddress: '203.0.113.3' }),
    );
    await searcher.sync();
    // gtk-gnutella gives a search up at once while its copy of the node's QRP table has no match.
    const searches = new Map<string, Buffer>();
    for (let attempt = 0; attempt < 10 && responder.all('query').length === 0; attempt++) {
      const [text, muid] = [`tuning fork try${attempt}`, newMuid()];
      searches.set(text, muid);
      searcher.send(encodeQuery({ muid, ttl: 4 }, { text }));
      await until(() => responder.all('query')[0], 'the query', 3000).catch(() => undefined);
    }
    const query = await responder.first('query');
    const muid = searches.get(parseQuery(query).text);
    expect(oobEndpoint(query, parseQuery(query))).toEqual(gtk.address);
    expect(parseQuery(query).ggep?.has('SO')).toBe(true);

    const sent: string[] = [];
    const answer = (hits: number, entriesEach: number, extra = {}) => {
      for (let hit = 0; hit < hits; hit++) {
        const entries = Array.from({ length: entriesEach }, () => {
          const name = `tuning fork take ${sent.length}.ogg`;
          return { index: sent.push(name), name, size: 3_000_000 + sent.length, sha1: toBase32(randomBytes(20)) };
        });
        const source = { responder: { ip: '198.51.100.3', port: 6346 }, guid: responder.guid, vendor: 'RAZA' };
        responder.send(encodeHit({ muid: muidOf(query), ttl: 5 }, { ...source, entries, ...extra }));
      }
    };
    const namesAtLeaf = () =>
      searcher.all('queryHit', muid).flatMap((hit) => parseEntries(hit).map(({ name }) => name));
    const round = async (...plan: Parameters<typeof answer>) => {
      answer(...plan);
      await until(() => namesAtLeaf().length >= sent.length, `${sent.length} results at the leaf`);
      expect(namesAtLeaf().toSorted()).toEqual(sent.toSorted());
    };

    await round(2, 3);
    // As Shareaza sends them: deflated XML in the trailer, and a token of its own.
    const xml = Buffer.concat([
      Buffer.from('{deflate}'),
      deflateSync('<audios><audio title="Ã tuning fork" index="0"/></audios>'),
      Buffer.of(0),
    ]);
    await round(3, 2, { xml, ggep: { SO: Buffer.from('stale') } });
    await round(1, 1, { firewalled: true });
    expect(node.core.hits.shortcut.stats).toMatchObject({ indications: 3, claims: 3, retransmissions: 0 });
    // A large, paced batch comes last, since it claims no more once its leaf has had 50 results.
    await round(23, 10);
    expect(node.core.hits.shortcut.stats.claims).toBe(4);

    const { received, outcomes } = node.stats.hits;
    expect([received.messages, outcomes.deliveredByUdp.messages, node.stats.tcpOut.queryHit.messages]).toEqual([
      29, 29, 0,
    ]);
    const logged = gtk.log.split('\n').filter((line) => line.includes('UDP QHIT'));
    expect(logged).toHaveLength(29);
    expect(logged.filter((line) => /ALIEN|SPAM|UNREQUESTED/.test(line))).toEqual([]);

    // gtk-gnutella keeps no push route for a UDP hit, so the leaf needs the proxy that the node wrote into the hit.
    const trailers = searcher.all('queryHit', muid).map(parseTrailer);
    const proxies = pushProxiesOf(trailers.find((trailer) => trailer?.firewalled));
    expect(proxies).toEqual([node.address]);
    closeLater(await scriptedUdp('203.0.113.3')).send(
      encodePush(
        { muid: newMuid(), ttl: 1 },
        { serventGuid: responder.guid, fileIndex: 13, downloader: { ip: '203.0.113.3', port: 6346 } },
      ),
      proxies[0]!,
    );
    await responder.first('push');

    const exhaustions = node.core.hits.shortcut.stats.exhaustions;
    expect(await dropsOf(gtk)).toEqual({ unknown_type: exhaustions });
    expect(complaintsOf(gtk, NODE_IP).filter((line) => !line.includes('GTKG/11v1'))).toEqual([]);
    console.log(
      `${sent.length} results in ${logged.length} UDP hits and 4 rounds reached the leaf. For example:\n${logged[0]}`,
    );
  },
);
