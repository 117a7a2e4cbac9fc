/** What a reply says about a single file. */
export interface FileFacts {
  length: number;
  sha1?: string | undefined;
  /** An `ETag` or a date, which tells versions apart where there is no hash. */
  version?: string | undefined;
  name?: string | undefined;
}
