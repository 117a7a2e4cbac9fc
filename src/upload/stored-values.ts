// Checks on the fields of state files.

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

export function isSha1(value: unknown): value is string {
  return typeof value === 'string' && /^[A-Z2-7]{32}$/.test(value);
}

export function isTigerRoot(value: unknown): value is string {
  return typeof value === 'string' && /^[A-Z2-7]{39}$/.test(value);
}
