import { emptyTally, type Tally } from '../base/tally.js';

const DHT_EVENTS = [
  'requests',
  'replies',
  'timeouts',
  'searches', // for the sources of one file
  'sourcesFound',
  'storesAccepted',
  'storesRefused',
] as const;

export type DhtEvents = Tally<(typeof DHT_EVENTS)[number]>;

export const noDhtEvents = (): DhtEvents => emptyTally(DHT_EVENTS);
