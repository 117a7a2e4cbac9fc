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
  50220: 'iso-2022-jp',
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

let korean: Decode | undefined;

export function legacyDecoder(codePage = 'windows-1252'): Decode {
  return codePage === 'euc-kr' ? (korean ??= koreanDecoder()) : plainDecoder(codePage);
}

/**
 * Windows' Korean adds the 8,822 syllables that EUC-KR lacks, and `TextDecoder` may not know them. They stand in the
 * order of Unicode, on the pairs of bytes that EUC-KR leaves unused.
 */
function koreanDecoder(): Decode {
  const eucKr = plainDecoder('euc-kr');
  const from = (first: number, last: number): number[] => Array.from({ length: last - first + 1 }, (_, n) => first + n);
  const pairs = (leads: number[], trails: number[]): number[][] => leads.flatMap((a) => trails.map((b) => [a, b]));
  const common = new Set(eucKr(Buffer.from(pairs(from(0xb0, 0xc8), from(0xa1, 0xfe)).flat())));
  const rare = [...String.fromCharCode(...from(0xac00, 0xd7a3))].filter((syllable) => !common.has(syllable));
  const places = pairs(from(0x81, 0xc6), [...from(0x41, 0x5a), ...from(0x61, 0x7a), ...from(0x81, 0xfe)]);
  const unused = places.filter(([lead, trail]) => lead! < 0xa1 || trail! < 0xa1);
  const extra = new Map(rare.map((syllable, index) => [String.fromCharCode(...unused[index]!), syllable]));
  return (bytes) =>
    Buffer.from(bytes)
      .toString('latin1')
      .replace(/[\x80-\xff].?/gs, (pair) => extra.get(pair) ?? eucKr(Buffer.from(pair, 'latin1')));
}

/** ISO-2022-JP has only seven bits, and so passes for UTF-8. Its shift to kanji gives it away. */
export const isShifted = (bytes: Uint8Array): boolean =>
  // eslint-disable-next-line no-control-regex
  bytes.includes(0x1b) && /^(?=.*\x1b(\$[@B]|\(I))[\0-\x7f]*$/s.test(Buffer.from(bytes).toString('latin1'));

/** What `TextDecoder` makes of a code page, where it knows it. */
export function plainDecoder(codePage = 'windows-1252'): Decode {
  const upper = DOS.get(codePage);
  if (upper) return (bytes) => Array.from(bytes, (byte) => upper[byte - 128] ?? String.fromCharCode(byte)).join('');
  const decoder = new TextDecoder(codePage);
  // Outside streaming, some versions of Node read Windows-1252 as Latin-1, which has no curly quotes and no euro sign.
  return (bytes) => decoder.decode(bytes, { stream: true }) + decoder.decode();
}

/** Reads UTF-8, and by `legacy` whatever is not. */
export function decodeText(bytes: Uint8Array, legacy = legacyDecoder()): string {
  if (isShifted(bytes)) return plainDecoder('iso-2022-jp')(bytes);
  return isUtf8(bytes) ? Buffer.from(bytes).toString() : legacy(bytes);
}

/** Text that may hold a URL. If it is not UTF-8, its high bytes are escaped, so that they go back out as they came. */
export function escapeUnlessUtf8(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes
    .toString('latin1')
    .replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}
