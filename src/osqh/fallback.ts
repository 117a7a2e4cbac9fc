/** Why the shortcut hands a hit back, to go by TCP. */
export const FALLBACK_REASONS = [
  'noTrailer',
  'signed',
  'tooLarge',
  'queryBufferFull',
  'totalBufferFull',
  // The rest befall a hit that was buffered first.
  'claimTooSmall',
  'countAlreadyClaimed',
  'udpFailed',
  'flushed',
] as const;

export type FallbackReason = (typeof FALLBACK_REASONS)[number];
