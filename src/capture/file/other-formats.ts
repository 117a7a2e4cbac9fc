// Names the files that are brought in place of a capture, each with the way out.

/** Enough of a file to tell what it is: a tar archive has its mark at byte 257. */
export const IDENTIFYING_BYTES = 512;

const TAR_MARK_AT = 257;
const CONVERT = "convert it with Wireshark's editcap -F pcapng IN OUT";

const capturedBy = (program: string): string => `it is in the format of ${program}; ${CONVERT}`;

/** Each start is in Latin-1, one character for each byte. */
const SIGNATURES: [start: string, what: string][] = [
  ['\x28\xb5\x2f\xfd', 'it is compressed with zstd; pipe it through zstdcat'],
  ['\xfd7zXZ', 'it is compressed with xz; pipe it through xzcat'],
  ['BZh', 'it is compressed with bzip2; pipe it through bzcat'],
  ['\x04\x22\x4d\x18', 'it is compressed with lz4; pipe it through lz4cat'],
  ['\x1f\x9d', 'it is compressed with compress; pipe it through zcat'],
  ['\x1f\x8b', 'it is gzipped twice; pipe it through zcat'],
  ['PK\x03\x04', 'it is a zip archive; unpack it first, with unzip'],
  ['7z\xbc\xaf', 'it is a 7-Zip archive; unpack it first, with 7z x'],
  ['Rar!', 'it is a RAR archive; unpack it first, with unrar x'],
  ['MSCF', 'it is a cabinet archive; unpack it first, with cabextract'],
  ['\xff\xfe', "it is UTF-16 text, as PowerShell's > writes; save the capture with -w"],
  ['version https://git-lfs', 'it is a Git LFS pointer; fetch the file with git lfs pull'],
  ['GMBU', capturedBy('Microsoft Network Monitor (NetMon) 2')],
  ['RTSS', capturedBy('Microsoft Network Monitor (NetMon) 1')],
  ['snoop\0', capturedBy('Solaris snoop')],
  ['XCP\0', capturedBy('NetXray or Sniffer for Windows')],
  ['TRSNIFF data', capturedBy('Sniffer for DOS')],
  ['\x7fver', capturedBy('OmniPeek or EtherPeek')],
  ['ObserverPktBuffer', capturedBy('Viavi Observer')],
  ['\x05VNF', capturedBy('Visual Networks')],
  ['\xaa\xaa\xaa\xaa', capturedBy('InfoVista 5View')],
  ['TR\0d\0', capturedBy('HP-UX nettl')],
  ['iptrace ', capturedBy('AIX iptrace')],
  ['\x01\x10\x4c\0', capturedBy('Novell LANalyzer')],
];

/** What a file is, from its first `IDENTIFYING_BYTES`, when it is neither pcap nor pcapng. */
export function describeOtherFormat(start: Buffer): string {
  if (start.length === 0) return 'it is empty';
  const text = start.toString('latin1', 0, IDENTIFYING_BYTES);
  // First, since an archive starts with a file name, which may look like anything.
  if (text.startsWith('ustar', TAR_MARK_AT)) return 'it is a tar archive; unpack it first, with tar -xf';
  const known = SIGNATURES.find(([signature]) => text.startsWith(signature));
  if (known) return known[1];
  if (/^[\t\r\n -~]{12}|^[\t\r\n -~]+$/.test(text)) return 'it is text; tcpdump writes a capture with -w FILE';
  return `it starts as neither pcap nor pcapng does. If Wireshark opens it, ${CONVERT}; for a Windows .etl trace, use pktmon etl2pcap or etl2pcapng`;
}
