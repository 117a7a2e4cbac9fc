// What each make of client needs of the messages that it gets. docs/protocol.md says what happens otherwise.

/**
 * TTL plus hops of a query is cut to this, and the handshake says so in `X-Max-TTL`. gtk-gnutella cuts at the same
 * figure. LimeWire discards any message with more hops, and keeps no ultrapeer that advertises more.
 */
export const MAX_QUERY_LIFE = 4;
/** "What's New?" goes to every leaf that takes it, so gtk-gnutella lets it reach only two rings of ultrapeers. */
export const MAX_WHATS_NEW_LIFE = 2;

/** Shareaza closes the link on a longer query. gtk-gnutella discards it, and closes the link past 1,024 bytes. */
export const MAX_QUERY_PAYLOAD = 256;

/** LimeWire discards a query whose text has one of these. They are part of no word, so a space does as well. */
export const withoutRefusedCharacters = (text: string): string =>
  text.replace(/[_#!|?<>^():;/\\[\]\t\n\r\f]/g, ' ').trim();

/** TTL plus hops of a hit or a Push. gtk-gnutella forwards nothing with more. */
export const MAX_ROUTED_LIFE = 15;

/** 26 bytes and the most GGEP that gtk-gnutella takes. It closes the link past 40,960 bytes. */
export const MAX_PUSH_PAYLOAD = 26 + 1536;

/** The least `X-Degree` to advertise. A gtk-gnutella leaf refuses an ultrapeer below 16, and LimeWire below 15. */
export const MIN_DEGREE = 16;

/** LimeWire reads no more of a datagram. */
export const MAX_LIMEWIRE_DATAGRAM = 2048;

/** gtk-gnutella discards a hit with a longer payload, whether a link or UDP brings it. */
export const MAX_GTK_GNUTELLA_HIT = 16_384;

export interface HitLimits {
  readonly payload: number;
  readonly entries: number;
}

/** Shareaza closes the link on a message of 64 KiB, header included, and gtk-gnutella on 64 KiB of payload. */
const ANY_CLIENT: HitLimits = { payload: 65_512, entries: 255 };
const GTK_GNUTELLA: HitLimits = { ...ANY_CLIENT, payload: MAX_GTK_GNUTELLA_HIT };
/** It discards a hit with more entries. */
const LIMEWIRE: HitLimits = { ...ANY_CLIENT, entries: 10 };

/** A hit within these suits every client, wherever it is relayed to. */
export const SAFE_HIT: HitLimits = { payload: GTK_GNUTELLA.payload, entries: LIMEWIRE.entries };

export const isGtkGnutella = (userAgent = ''): boolean => userAgent.startsWith('gtk-gnutella');

export function hitLimitsOf(userAgent = ''): HitLimits {
  if (isGtkGnutella(userAgent)) return GTK_GNUTELLA;
  return /LimeWire|WireShare|FrostWire/i.test(userAgent) ? LIMEWIRE : ANY_CLIENT;
}
