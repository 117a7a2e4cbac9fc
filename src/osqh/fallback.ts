/** Why the shortcut does not take a hit, which then goes by TCP. */
export const OBSTACLES = [
  'unreachable',
  'udpLossy',
  'firewalledResponder',
  'noTrailer',
  'signed',
  'tooLarge',
  'queryBufferFull',
  'totalBufferFull',
] as const;

/** Why a hit goes by TCP after it has waited in a buffer. */
export const FALLBACKS = [
  'claimTooSmall',
  'countAlreadyClaimed',
  'offerUnacknowledged',
  'claimLost',
  'hitUnacknowledged',
  'udpFailed',
  'flushed',
] as const;

export type FallbackReason = (typeof OBSTACLES)[number] | (typeof FALLBACKS)[number];
