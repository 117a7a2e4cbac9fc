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

export const sha1Urn = (sha1: string): string => `urn:sha1:${sha1}`;
