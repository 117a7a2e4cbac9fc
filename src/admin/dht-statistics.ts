import { formatCounted } from '../base/format.js';
import type { DhtStatistics } from '../net/dht/dht-service.js';

/** One line, for `status` and the page. */
export function dhtSummary({ contacts, publishing, publishedFiles }: DhtStatistics): string {
  const files = {
    on: `, ${formatCounted(publishedFiles, 'file')} published`,
    firewalled: ', not publishing while firewalled',
    noFiles: '',
  };
  return formatCounted(contacts, 'contact') + files[publishing];
}
