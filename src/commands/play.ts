import type { Options } from 'yargs';
import { UsageError } from '../base/errors.js';
import { printableJson } from '../base/printable.js';
import { abortOnStop } from '../base/signals.js';
import type { NodeAddress } from '../capture/replay/node-finder.js';
import { StatusLine } from '../capture/status-line.js';
import { DEFAULT_PORT, parseHostPort } from '../wire/address.js';
import { refuseFlag, textFlag } from './flag-values.js';

const SPEED_RANGE = { min: 0.01, max: 10_000 };

/** The flags of `osqh replay` that play a capture against a running node. */
export const PLAY_FLAGS = {
  against: { ...textFlag, describe: 'Play the capture against this ultrapeer: on loopback, private or in a lab' },
  speed: { ...textFlag, describe: 'Play so many times as fast as captured', defaultDescription: '1' },
} satisfies Record<string, Options>;

function speedOf(text: string): number {
  const { min, max } = SPEED_RANGE;
  const speed = Number(/^([\d.]+)x?$/i.exec(text.trim())?.[1]);
  return speed >= min && speed <= max ? speed : refuseFlag('speed', text, `a number from ${min} to ${max}, such as 2`);
}

/** Whether to play. `modelFlags` are those of the modelled replay, which would be ignored, and so are refused. */
export function isToBePlayed(flags: Record<string, unknown>, modelFlags: readonly string[]): boolean {
  if (flags.against === undefined && flags.speed !== undefined) throw new UsageError('--speed needs --against');
  if (flags.against === undefined) return false;
  // `flags` cannot tell a default from a flag that was given.
  const given = process.argv.map((arg) => /^--(?:no-)?([^=]+)/.exec(arg)?.[1]);
  const ignored = modelFlags.find((flag) => given.includes(flag));
  if (ignored) throw new UsageError(`--${ignored} has no effect with --against, which measures the node as it runs`);
  return true;
}

export async function playAgainst(
  flags: Record<string, unknown>,
  paths: readonly string[],
  node: readonly NodeAddress[],
): Promise<void> {
  const { against, speed = '1' } = flags as { against: string; speed?: string };
  const target = parseHostPort(String(against), DEFAULT_PORT) ?? refuseFlag('against', against, 'HOST:PORT');
  const options = { target, speed: speedOf(String(speed)), node };
  const { playCaptures } = await import('../capture/play/play.js');
  const { renderPlayReport } = await import('../capture/play/render.js');
  const { inputsOf } = await import('../capture/file/input.js');
  const [signal, status] = [abortOnStop(), new StatusLine()];
  const playing = playCaptures(inputsOf(paths, { signal }), { ...options, signal, status });
  const report = await playing.finally(() => status.erase());
  console.log(flags.json ? printableJson(report) : renderPlayReport(report));
}
