import { readFileSync } from 'node:fs';
import { readIpv4 } from '../../../src/wire/address.js';

const LINK_HEADER = 16;

/** The UDP payloads of dht.pcap: six gtk-gnutella 1.2.3 processes and one WireShare 6.0.2, in a sealed network. */
export function capturedDatagrams() {
  const file = readFileSync(new URL('../../fixtures/captures/dht.pcap', import.meta.url));
  const datagrams: { from: string; to: string; bytes: Buffer }[] = [];
  for (let at = 24; at < file.length; at += 16 + file.readUInt32LE(at + 8)) {
    const ip = file.subarray(at + 16 + LINK_HEADER, at + 16 + file.readUInt32LE(at + 8));
    datagrams.push({ from: readIpv4(ip, 12), to: readIpv4(ip, 16), bytes: ip.subarray(28) });
  }
  return datagrams;
}
