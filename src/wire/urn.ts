const BASE32_ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567';

/** RFC 4648, without padding. */
export function toBase32(bytes: Uint8Array): string {
  let text = '';
  for (let bit = 0; bit < bytes.length * 8; bit += 5) {
    const pair = (bytes[bit >> 3]! << 8) | (bytes[(bit >> 3) + 1] ?? 0);
    text += BASE32_ALPHABET[(pair >> (11 - (bit & 7))) & 31];
  }
  return text;
}

/** Takes either letter case. Undefined for anything that is not base 32. */
export function fromBase32(text: string): Buffer | undefined {
  if (!/^[A-Za-z2-7]*$/.test(text)) return undefined;
  const bytes: number[] = [];
  let pending = 0;
  let bits = 0;
  for (const character of text.toUpperCase()) {
    pending = ((pending & 0xff) << 5) | BASE32_ALPHABET.indexOf(character);
    bits += 5;
    if (bits >= 8) bytes.push(pending >> (bits -= 8));
  }
  return Buffer.from(bytes);
}

/** The SHA-1, in upper-case base 32, that a `urn:sha1:` or `urn:bitprint:` name holds. */
export function sha1OfUrn(urn: string): string | undefined {
  const match = /^urn:(?:sha1:([a-z2-7]{32})|bitprint:([a-z2-7]{32})\.?[a-z2-7]{39})$/i.exec(urn.trim());
  return (match?.[1] ?? match?.[2])?.toUpperCase();
}

/** The root of the Tiger tree, in upper-case base 32, that a `urn:bitprint:`, `urn:tree:tiger:` or `urn:ttroot:` name holds. */
export function tigerRootOfUrn(urn: string): string | undefined {
  const match = /^urn:(?:bitprint:[a-z2-7]{32}\.?|tree:tiger(?:\/(?:1024)?)?:|ttroot:)([a-z2-7]{39})$/i.exec(
    urn.trim(),
  );
  return match?.[1]?.toUpperCase();
}

/**
 * What a URN without a SHA-1 may be called in a QRP table. Shareaza has `tree:tiger/`, `ed2khash` and `btih` in
 * base 32, and LimeWire has `ttroot`, whichever way the query spells them.
 */
export function qrpKeysOfUrn(urn: string): string[] {
  const [, kind = '', hash = ''] = /^urn:(.*):([^:]*)$/.exec(urn.trim().toLowerCase()) ?? [];
  if (/^(tree:tiger(\/\d*)?|ttroot)$/.test(kind)) return [`urn:tree:tiger/:${hash}`, `urn:ttroot:${hash}`];
  if (kind === 'ed2k') return [`urn:ed2khash:${hash}`];
  if (kind === 'btih' && /^[0-9a-f]{40}$/.test(hash)) return [`urn:btih:${toBase32(Buffer.from(hash, 'hex'))}`];
  return [urn.trim()];
}

export const sha1Urn = (sha1: string): string => `urn:sha1:${sha1}`;
