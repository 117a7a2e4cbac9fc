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

/** The upper halves of the DOS code pages, which `TextDecoder` lacks. */
const DOS = new Map([
  [
    'ibm437',
    'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\xa0',
  ],
  [
    'ibm850',
    'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒáíóúñÑªº¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐└┴┬├─┼ãÃ╚╔╩╦╠═╬¤ðÐÊËÈıÍÎÏ┘┌█▄¦Ì▀ÓßÔÒõÕµþÞÚÛÙýÝ¯´\xad±‗¾¶§÷¸°¨·¹³²■\xa0',
  ],
]);

/** The standard name of a code page other than Unicode. Undefined if `label` names none that is known. */
export function legacyCodePage(label: string): string | undefined {
  const number = /^\s*(?:cp|ms|windows|ansi|ibm)?[-_]?(\d+)\s*$/i.exec(label)?.[1];
  if (DOS.has(`ibm${number}`)) return `ibm${number}`;
  // Java, in which several makers are written, has its own spellings.
  const name = label.replace(/^(euc|koi8|iso-?8859)_/i, '$1-').replace(/^macroman$/i, 'macintosh');
  try {
    const { encoding } = new TextDecoder(number ? (NUMBERED[number] ?? `windows-${number}`) : name);
    return encoding.startsWith('utf-') ? undefined : encoding;
  } catch {
    return undefined;
  }
}

export function legacyDecoder(codePage = 'windows-1252'): Decode {
  const upper = DOS.get(codePage);
  if (upper) return (bytes) => Array.from(bytes, (byte) => upper[byte - 128] ?? String.fromCharCode(byte)).join('');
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
