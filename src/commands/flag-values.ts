import { UsageError } from '../base/errors.js';

/** A flag with one value. Given twice, it means its last. */
export const textFlag = {
  type: 'string',
  requiresArg: true,
  coerce: (value: string | string[]): string => [value].flat().at(-1)!,
} as const;

export function refuseFlag(flag: string, value: string, expected: string): never {
  throw new UsageError(`--${flag}: expected ${expected}, not "${value}"`);
}
