import type { DhtStatistics } from '../net/dht/dht-service.js';

export const counted = (count: number, noun: string): string =>
  `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;

/** One line, for `status` and the page. */
export function dhtSummary({ contacts, publishing, publishedFiles }: DhtStatistics): string {
  const files = {
    on: `, ${counted(publishedFiles, 'file')} published`,
    firewalled: ', not publishing while firewalled',
    noFiles: '',
  };
  return counted(contacts, 'contact') + files[publishing];
}
