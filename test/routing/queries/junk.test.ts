import { describe, expect, it } from 'vitest';
import { EMPTY, hex, hit, ipBytes, le16, muidOf, newGuid, OOB, query } from '../../support/core-messages.js';
import { ttlAndHops } from '../../support/core-messages.js';
import { localContent, localFiles, Rig, times } from '../../support/core-rig.js';

/** The MUID as the proxy with this number would send it. */
function viaProxy(muid, number) {
  const proxied = Buffer.from(muid);
  ipBytes(`192.0.2.${number}`).copy(proxied);
  le16(6000 + number).copy(proxied, 13);
  return proxied;
}

function proxiedThrice(options = {}) {
  const rig = new Rig({ osqh: false, ...options });
  const [links, onward] = [times(3, () => rig.ultrapeer()), rig.ultrapeer()];
  const leaf = rig.leaf({ words: ['lunar', 'survey', 'solar'] });
  const original = newGuid();
  const muids = times(3, (number) => viaProxy(original, number + 1));
  const ask = (number, more = {}) => links[number].send(query({ muid: muids[number], flags: OOB, ttl: 2, ...more }));
  return { rig, links, onward, leaf, original, muids, ask };
}

describe('one search that comes through several OOB proxies', () => {
  it.each([
    ['the OOB flag', {}],
    ["LimeWire's SO alone", { flags: 0x8000, fields: { SO: EMPTY } }],
  ])('is forwarded once, with %s', (_, options) => {
    const { rig, onward, leaf, muids, ask } = proxiedThrice();
    times(3, (number) => ask(number, options));
    expect([onward, leaf].map((link) => link.take('query').map(muidOf))).toEqual([[muids[0]], [muids[0]]]);
    expect(rig.drops).toEqual({ duplicate: 2 });
  });

  it('has a way back for the hits of each MUID', () => {
    const { links, onward, muids, ask } = proxiedThrice();
    times(3, (number) => ask(number));
    onward.send(...muids.map((muid) => hit(muid)));
    expect(links.map((link) => link.take('hit').map(muidOf))).toEqual(muids.map((muid) => [muid]));
  });

  it("gives its hits to another proxy when the first one's link has closed", () => {
    const { rig, links, onward, muids, ask } = proxiedThrice();
    times(3, (number) => ask(number));
    links[0].close();
    onward.send(hit(muids[0]));
    links[1].close();
    onward.send(hit(muids[0]));
    links[2].close();
    onward.send(hit(muids[0]));
    expect(links.map((link) => link.take('hit').map(muidOf))).toEqual([[], [muids[1]], [muids[2]]]);
    expect([rig.tcpReasons, rig.outcomes]).toEqual([{ otherProxy: 2 }, { relayedByTcp: 2, linkClosed: 1 }]);
  });

  it('loses no hit when the first proxy never claims', () => {
    const { rig, links, onward, muids, ask } = proxiedThrice({ osqh: true });
    times(3, (number) => ask(number));
    for (let round = 0; round < 2; round++) {
      onward.send(hit(muids[0]));
      rig.advance(60_000);
    }
    expect([links.flatMap((link) => link.take('hit')).length, rig.outcomes]).toEqual([2, { relayedByTcp: 2 }]);
  });

  it.each([
    ['its link closed', { osqh: false }, (link) => link.close()],
    ['it never claimed', { osqh: true }, () => undefined],
  ])('is asked again for a late proxy, if the first lost hits because %s', (_, settings, fail) => {
    const { rig, links, onward, leaf, muids, ask } = proxiedThrice(settings);
    ask(0);
    fail(links[0]);
    leaf.send(hit(muids[0]));
    rig.advance(20_000);
    ask(1);
    ask(2);
    const forwarded = muids.slice(0, 2);
    expect([onward, leaf].map((link) => link.take('query').map(muidOf))).toEqual([forwarded, forwarded]);
  });

  it("gives the node's own hits to another proxy when the first never claims", () => {
    const { rig, links, muids, ask } = proxiedThrice();
    rig.core.content = localContent(localFiles(1));
    times(2, (number) => ask(number));
    rig.advance(60_000);
    expect(links.map((link) => link.take('hit').map(muidOf))).toEqual([[], [muids[1]], []]);
  });

  it('goes on to the ultrapeers only, under its own MUID, when a later copy reaches further', () => {
    const { onward, leaf, muids, ask } = proxiedThrice();
    [1, 3, 3].forEach((ttl, number) => ask(number, { ttl }));
    ask(0, { ttl: 2 });
    expect(onward.take('query').map((sent) => [muidOf(sent), ...ttlAndHops(sent)])).toEqual([[muids[1], 2, 1]]);
    expect(leaf.take('query')).toHaveLength(1);
  });

  it('cannot be shut out by a forged twin with other words', () => {
    const { leaf, ask } = proxiedThrice();
    ask(0, { text: 'solar' });
    ask(1);
    expect(leaf.take('query')).toHaveLength(2);
  });

  it("is not sent round again when the node is one of the leaf's proxies", () => {
    const { rig, leaf, original, ask } = proxiedThrice();
    rig.core.reachability.udp = 'open';
    const asker = rig.leaf({ words: ['lunar', 'survey'] }).send(query({ muid: original }));
    ask(0);
    expect([asker, leaf].map((link) => link.take('query').length)).toEqual([0, 1]);
  });

  it('keeps routes for eight proxies and no more', () => {
    const { rig, links, original } = proxiedThrice();
    links[0].send(...times(50, (number) => query({ muid: viaProxy(original, number), flags: OOB })));
    expect([rig.core.routes.size, rig.drops]).toEqual([8, { duplicate: 49 }]);
  });

  it('is recognised among a thousand others, none of which is taken for a twin', () => {
    const { links, leaf } = proxiedThrice({ maxRoutes: 100_000 });
    const originals = times(1000, newGuid);
    links.forEach((link, number) =>
      link.send(...originals.map((muid) => query({ muid: viaProxy(muid, number), flags: OOB }))),
    );
    expect(leaf.take('query')).toHaveLength(1000);
  });
});

describe('a leaf that repeats a text', () => {
  function repeating() {
    const rig = new Rig();
    const [listener, leaf] = [rig.leaf({ words: ['lunar', 'survey'] }), rig.leaf()];
    const passes = (options = {}, from = leaf) => (from.send(query(options)), listener.take('query').length === 1);
    passes();
    return { rig, passes };
  }

  it('waits 10 s, then twice as long each time up to 320 s', () => {
    const { rig, passes } = repeating();
    const passedAt = times(1000, (second) => (rig.advance(1000), passes() ? [second + 1] : [])).flat();
    expect(passedAt).toEqual([10, 30, 70, 150, 310, 630, 950]);
    expect(rig.drops).toEqual({ repeatedQuery: 993 });
  });

  it('gains nothing by another spelling or word order', () => {
    expect(repeating().passes({ text: 'SURVEY, Lunar' })).toBe(false);
  });

  it.each([
    ['a higher TTL', { ttl: 4 }],
    ['a kind of media', { fields: { M: hex('04') } }],
    ['XML', { urn: '<audios/>' }],
    ['a hash', { urn: `urn:sha1:${'A'.repeat(32)}` }],
  ])('may search again at once with %s', (_, options) => {
    const { passes } = repeating();
    expect([passes(options), passes(options)]).toEqual([true, false]);
  });

  it('holds back no other leaf, and no ultrapeer', () => {
    const { rig, passes } = repeating();
    const ultrapeer = rig.ultrapeer();
    expect([rig.leaf(), ultrapeer, ultrapeer].map((from) => passes({}, from))).toEqual([true, true, true]);
  });
});
