const SIZE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

/** `512 B`, `1.5 MiB`. */
export function formatBytes(bytes: number): string {
  const power = Math.min(SIZE_UNITS.length - 1, Math.floor(Math.log2(Math.max(1, Math.abs(bytes))) / 10));
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${SIZE_UNITS[power]}`;
}

/** `250ms`, `42s`, `3m05s`, `2h07m`, `3d04h`. */
export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)}ms`;
  const seconds = Math.floor(ms / 1000);
  const twoUnits = (large: number, largeName: string, small: number, smallName: string): string =>
    `${Math.floor(seconds / large)}${largeName}${String(Math.floor((seconds % large) / small)).padStart(2, '0')}${smallName}`;
  if (seconds < 60) return `${seconds}s`;
  if (seconds < 3600) return twoUnits(60, 'm', 1, 's');
  return seconds < 86_400 ? twoUnits(3600, 'h', 60, 'm') : twoUnits(86_400, 'd', 3600, 'h');
}

/** `12.5%`, or a dash when there is no whole to take a share of. */
export function formatShare(part: number, whole: number): string {
  return whole === 0 ? '-' : `${((100 * part) / whole).toFixed(1)}%`;
}

/** `1 file`, `2,000 files`. */
export const formatCounted = (count: number, one: string, many = `${one}s`): string =>
  `${count.toLocaleString('en-US')} ${count === 1 ? one : many}`;
