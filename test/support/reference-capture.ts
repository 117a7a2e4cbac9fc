import { existsSync, readFileSync } from 'node:fs';
import type { TestContext } from 'vitest';

const PATH = new URL('../../../shared/captures/gtk-gnutella-ultrapeer.pcap', import.meta.url);

/** A capture of a real gtk-gnutella ultrapeer. It is not part of the project, so the test skips when it is absent. */
export function referenceCapture(skip: TestContext['skip']) {
  skip(!existsSync(PATH), 'the reference capture is not beside the project');
  return readFileSync(PATH);
}
