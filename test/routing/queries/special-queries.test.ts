import { describe, expect, it } from 'vitest';
import { EMPTY, hex, le16, message, query, ttlAndHops, vendor } from '../../support/core-messages.js';
import { Rig } from '../../support/core-rig.js';

const TIGER = 'LWPNACQDBZRYXW3VHJVCJ64QBZNGHOHHHZWCLNQ';
const MD = '31d6cfe0d16ae931b73c59d7e0c089c0';
const [BTIH_HEX, BTIH] = ['da39a3ee5e6b4b0d3255bfef95601890afd80709', '3I42H3S6NNFQ2MSVX7XZKYAYSCX5QBYJ'];

describe('a query by a URN alone', () => {
  function reached(key, sent) {
    const rig = new Rig();
    const [holder, other] = [rig.leaf({ words: [key] }), rig.leaf({ words: ['lunar'] })];
    const onward = rig.ultrapeer();
    rig.ultrapeer().send(sent);
    return [holder, other, onward].map((link) => link.take('query').length);
  }

  // The keys are those that Shareaza and LimeWire put in their tables.
  it.each([
    [`urn:tree:tiger/:${TIGER}`, { urn: `urn:ttroot:${TIGER}` }],
    [`urn:ttroot:${TIGER}`, { urn: `urn:tree:tiger:${TIGER}` }],
    [`urn:ed2khash:${MD}`, { urn: `urn:ed2khash:${MD}` }],
    [`urn:ed2khash:${MD}`, { fields: { u: `ed2k:${MD}` } }],
    [`urn:btih:${BTIH}`, { urn: `URN:BTIH:${BTIH.toLowerCase()}` }],
    [`urn:btih:${BTIH}`, { urn: `urn:btih:${BTIH_HEX}` }],
    [`urn:md5:${MD}`, { fields: { H: hex(`03${MD}`) } }],
    [`urn:sha1:${BTIH}`, { fields: { u: `sha1:${BTIH}` } }],
    ['urn:future:abc', { urn: 'urn:future:abc' }],
  ])('reaches the leaf that has %s (%#)', (key, options) => {
    expect(reached(key, query({ text: '\\', ...options }))).toEqual([1, 0, 1]);
  });

  it('is routed by the second of two GGEP u fields too', () => {
    const fields = [hex('c3 01 75 65'), `ed2k:${MD}`, hex('81 75 65'), `btih:${BTIH}`];
    const sent = message(0x80, { ttl: 3 }, hex('8000'), '\\\0', ...fields);
    expect(reached(`urn:btih:${BTIH}`, sent)).toEqual([1, 0, 1]);
  });

  it.each(['urn:', 'urn:sha1:'])('is empty if it has only %s, which asks for URNs in the hits', (urn) => {
    expect(reached(urn, query({ text: '\\', urn }))).toEqual([0, 0, 0]);
  });
});

describe('"What\'s New?"', () => {
  const WHATS_NEW = { text: 'WhatIsNewXOXO', fields: { WH: hex('01') }, ttl: 4 };

  function mesh() {
    const rig = new Rig();
    const offering = (link) => link.send(vendor('\0\0\0\0/10v0', {}, le16(1), 'WHAT', le16(1)));
    const leaves = [offering(rig.leaf({ words: ['lunar'] })), rig.leaf({ words: ['whatisnewxoxo'] })];
    const links = [...leaves, offering(rig.ultrapeer()), rig.ultrapeer()];
    return { rig, offering, sent: () => links.map((link) => link.take('query').map(ttlAndHops)) };
  }

  it('is offered, or leaves would not send it', () => {
    const { greeting } = new Rig().leaf({ vendorMessages: true });
    expect(greeting.some((sent) => sent.includes('WHAT\x01\x00'))).toBe(true);
  });

  it.each([
    ['its text and GGEP WH', WHATS_NEW],
    ['its text alone', { ...WHATS_NEW, fields: {} }],
    ['an empty WH, as Shareaza writes it', { ...WHATS_NEW, text: '', fields: { WH: EMPTY } }],
  ])('is known by %s, and goes one step further to those that offer it', (_, options) => {
    const { rig, offering, sent } = mesh();
    const asker = offering(rig.leaf()).send(query(options));
    rig.advance(60_000);
    expect([sent(), asker.take('query')]).toEqual([[[[1, 1]], [], [[1, 1]], []], []]);
  });

  it('reaches only the leaves once it has been relayed', () => {
    const { rig, sent } = mesh();
    rig.ultrapeer().send(query({ ...WHATS_NEW, hops: 1 }));
    expect(sent()).toEqual([[[1, 2]], [], [], []]);
  });
});
