/** Why the shortcut does not take a hit, which then goes by TCP. */
export const OBSTACLES = [
  'passedOver',
  'unreachable',
  'udpLossy',
  'firewalledResponder',
  'noTrailer',
  'signed',
  'tooLarge',
  'queryBufferFull',
  'totalBufferFull',
  'bandwidth',
] as const;

/** Why a hit goes by TCP after it has waited in a buffer. */
export const FALLBACKS = [
  'claimTooSmall',
  'countAlreadyClaimed',
  'offerUnacknowledged',
  'noClaim',
  'claimLost', // never counted: the name is kept for programs that read it
  'hitUnacknowledged',
  'udpFailed',
  'flushed',
] as const;

export type FallbackReason = (typeof OBSTACLES)[number] | (typeof FALLBACKS)[number];
