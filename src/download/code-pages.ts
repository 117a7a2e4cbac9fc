import { isUtf8 } from 'node:buffer';

export type Decode = (bytes: Uint8Array) => string;

/** Windows numbers its code pages, and `TextDecoder` knows few of them by number. */
const NUMBERED: Record<string, string> = {
  866: 'ibm866',
  874: 'windows-874',
  932: 'shift_jis',
  936: 'gbk',
  949: 'euc-kr',
  950: 'big5',
  20866: 'koi8-r',
  54936: 'gb18030',
};

/** The standard name of a code page other than Unicode. Undefined if `label` names none that is known. */
export function legacyCodePage(label: string): string | undefined {
  const number = /^\s*(?:cp|ms|windows)?[-_]?(\d+)\s*$/i.exec(label)?.[1];
  try {
    const { encoding } = new TextDecoder(number ? (NUMBERED[number] ?? `windows-${number}`) : label);
    return encoding.startsWith('utf-') ? undefined : encoding;
  } catch {
    return undefined;
  }
}

export function legacyDecoder(codePage = 'windows-1252'): Decode {
  const decoder = new TextDecoder(codePage);
  // Outside streaming, some versions of Node read Windows-1252 as Latin-1, which has no curly quotes and no euro sign.
  return (bytes) => decoder.decode(bytes, { stream: true }) + decoder.decode();
}

/** Reads UTF-8, and by `legacy` whatever is not. */
export function decodeText(bytes: Uint8Array, legacy = legacyDecoder()): string {
  return isUtf8(bytes) ? Buffer.from(bytes).toString() : legacy(bytes);
}

/** Text that may hold a URL. If it is not UTF-8, its high bytes are escaped, so that they go back out as they came. */
export function escapeUnlessUtf8(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes
    .toString('latin1')
    .replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}
