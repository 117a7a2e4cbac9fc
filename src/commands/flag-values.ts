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

/** The value of `--loss`, from 0 to 1. A bare `5` could mean 5% or be a slip, so it is refused. */
export function lossOf(text: string): number {
  const [, digits, percent] = /^(\d+(?:\.\d*)?|\.\d+) *(%?)$/.exec(text.trim()) ?? [];
  const loss = Number(digits) / (percent ? 100 : 1);
  return loss <= 1 ? loss : refuseFlag('loss', text, 'a share from 0 to 1, such as 0.05, or a percentage, such as 5%');
}
