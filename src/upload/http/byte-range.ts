/** From `start` up to, and not including, `end`. */
export interface ByteRange {
  start: number;
  end: number;
}

/**
 * Undefined means the whole file: a `Range` that cannot be read is ignored, as HTTP requires. Of several ranges, the
 * first that exists is served, because servents do not read multipart replies. Old ones write `bytes 0-99`.
 */
export function parseRange(header: string | undefined, size: number): ByteRange | 'unsatisfiable' | undefined {
  const list = /^bytes[ =]+(.+)$/i.exec(header ?? '')?.[1];
  if (list === undefined) return undefined;
  for (const item of list.split(',')) {
    const [first, last, ...extra] = item.split('-').map((part) => part.trim());
    if (first === undefined || last === undefined || extra.length > 0 || !/^\d+$/.test(first + last)) return undefined;
    if (first && last && Number(last) < Number(first)) return undefined;
    const start = first ? Number(first) : Math.max(0, size - Number(last));
    const end = first && last ? Math.min(size, Number(last) + 1) : size;
    if (start < end) return { start, end };
  }
  return 'unsatisfiable';
}
