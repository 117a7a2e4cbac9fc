// A second, plain reading of GGEP and of a hit, which shares no code with the node. It works on Latin-1 text.

export interface ReferenceField {
  id: string;
  /** The field as it is stored, without the bit that marks the last one. */
  stored: string;
  /** Still stuffed or deflated, if `encoded`. */
  value: string;
  encoded: boolean;
}

function readOneBlock(text: string) {
  const fields: ReferenceField[] = [];
  if (text[0] !== '\xc3') return undefined;
  for (let rest = text.slice(1); rest !== '';) {
    const flags = rest.charCodeAt(0);
    const id = rest.slice(1, 1 + (flags % 16));
    const chunks = /^[\x80-\xbf]{0,2}[\x40-\x7f]/.exec(rest.slice(1 + (flags % 16)))?.[0];
    if (flags & 0x10 || id === '' || id.includes('\0') || !chunks) return undefined;
    const valueAt = 1 + id.length + chunks.length;
    const end = valueAt + [...chunks].reduce((length, chunk) => length * 64 + (chunk.charCodeAt(0) % 64), 0);
    if (end > rest.length) return undefined;
    const stored = String.fromCharCode(flags % 128) + rest.slice(1, end);
    fields.push({ id, stored, value: rest.slice(valueAt, end), encoded: (flags & 0x60) !== 0 });
    rest = rest.slice(end);
    if (flags >= 128) return { fields, rest };
  }
  return undefined;
}

/** The fields of the blocks that `text` starts with, however many, and what follows them. */
export function readBlocks(text: string) {
  const all = { fields: [] as ReferenceField[], rest: text };
  for (let block; (block = readOneBlock(all.rest)); all.rest = block.rest) all.fields.push(...block.fields);
  return all;
}

/** Undefined unless the hit has a trailer with both flag bytes. */
export function readHit(hit: Buffer) {
  const text = hit.toString('latin1', 23, hit.length - 16);
  // eslint-disable-next-line no-control-regex
  const nextEntry = /.{8}[^\x00]*\x00[^\x00]*\x00/sy;
  nextEntry.lastIndex = 11;
  for (let count = 0; count < hit[23]; count++) if (!nextEntry.test(text)) return undefined;
  const openAt = nextEntry.lastIndex + 5;
  const openSize = text.charCodeAt(openAt - 1);
  const xmlSize = openSize >= 4 ? text.charCodeAt(openAt + 2) + 256 * text.charCodeAt(openAt + 3) : 0;
  if (!(openSize >= 2 && openAt + openSize + xmlSize <= text.length)) return undefined;
  const privateBytes = text.slice(openAt + openSize, text.length - xmlSize);
  const [beforeBlock] = privateBytes.split('\xc3');
  const { fields, rest } = readBlocks(privateBytes.slice(beforeBlock.length));
  const flags = [text.charCodeAt(openAt), text.charCodeAt(openAt + 1)];
  const otherParts = [
    hit.toString('latin1', 0, 17),
    text.slice(0, openAt),
    text.slice(openAt + 2, openAt + openSize),
    beforeBlock,
    rest,
    text.slice(text.length - xmlSize),
    hit.toString('latin1', hit.length - 16),
  ];
  return { flags, fields, otherParts };
}
