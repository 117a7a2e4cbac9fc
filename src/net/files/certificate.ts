// Node can make keys and sign, but cannot write a certificate. The libraries that can would stay in the node's memory,
// at over 5 MiB, to fill in this one fixed form once. It is an X.509 version 3 certificate (RFC 5280) in DER.
import { generateKeyPairSync, randomBytes, sign, X509Certificate } from 'node:crypto';
import type { Certificate } from '../handshake/tls.js';

const Tag = {
  integer: 0x02,
  bitString: 0x03,
  objectId: 0x06,
  utf8String: 0x0c,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
  version: 0xa0,
} as const;

/** A tag, a length and the contents, which must be under 64 KiB. */
function element(tag: number, ...parts: Buffer[]): Buffer {
  const contents = Buffer.concat(parts);
  const { length } = contents;
  const lengthField = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.of(tag, ...lengthField), contents]);
}

const sequence = (...parts: Buffer[]): Buffer => element(Tag.sequence, ...parts);
const objectId = (hex: string): Buffer => element(Tag.objectId, Buffer.from(hex, 'hex'));

export function makeCertificate(): Certificate {
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const ecdsaWithSha256 = sequence(objectId('2a8648ce3d040302'));
  const commonName = sequence(objectId('550403'), element(Tag.utf8String, Buffer.from('gnutella')));
  const name = sequence(element(Tag.set, commonName));
  // No servent checks the dates. The second is the RFC's way to say "no end".
  const validity = sequence(
    element(Tag.utcTime, Buffer.from('200101000000Z')),
    element(Tag.generalizedTime, Buffer.from('99991231235959Z')),
  );
  const version3 = element(Tag.version, element(Tag.integer, Buffer.of(2)));
  // The first byte keeps the number positive.
  const serialNumber = element(Tag.integer, Buffer.of(1), randomBytes(8));
  const subjectKey = publicKey.export({ type: 'spki', format: 'der' });
  const signed = sequence(version3, serialNumber, ecdsaWithSha256, name, validity, name, subjectKey);
  // A bit string starts with the number of unused bits in its last byte.
  const signature = element(Tag.bitString, Buffer.of(0), sign('sha256', signed, privateKey));
  return {
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(),
    cert: new X509Certificate(sequence(signed, ecdsaWithSha256, signature)).toString(),
  };
}
