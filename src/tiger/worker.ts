// The hashing thread. hash-files.ts starts it.
import { parentPort } from 'node:worker_threads';
import { errorCode, errorMessage } from '../base/errors.js';
import { type FileHashes, type FileToHash, readAndHash } from './read-and-hash.js';

export interface Batch {
  files: FileToHash[];
  withTrees: boolean;
}

/** An `Error` would lose its code on the way between threads. */
export type Outcome = FileHashes | { code: string | undefined; message: string };

/** The last report on a batch has its outcomes. */
export interface Report {
  bytesRead: number;
  outcomes?: Outcome[];
}

const REPORT_EVERY_BYTES = 16 * 1024 * 1024;

parentPort?.on('message', ({ files, withTrees }: Batch) => {
  let bytesRead = 0;
  const report = (outcomes?: Outcome[]): void => {
    parentPort?.postMessage({ bytesRead, outcomes } satisfies Report);
    bytesRead = 0;
  };
  const onRead = (bytes: number): void => {
    if ((bytesRead += bytes) >= REPORT_EVERY_BYTES) report();
  };
  const outcomeOf = (file: FileToHash): Outcome => {
    try {
      return readAndHash(file, withTrees, onRead);
    } catch (error) {
      return { code: errorCode(error), message: errorMessage(error) };
    }
  };
  report(files.map(outcomeOf));
});
