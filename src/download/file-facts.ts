/** What a reply says about a single file. */
export interface FileFacts {
  /** As it is sent, so before any `encoding` is undone. */
  length: number;
  sha1?: string | undefined;
  /** The date of the last change. With the next three, it tells versions apart where there is no hash. */
  modified?: string | undefined;
  etag?: string | undefined;
  /** A checksum from the headers, as `sha256:BASE64`. */
  digest?: string | undefined;
  /** The compressions that it is sent in, in the order of `Content-Encoding`. */
  encoding?: string | undefined;
  /** The media type, without parameters. */
  type?: string | undefined;
  name?: string | undefined;
}

export const hasValidator = ({ etag, modified, digest }: Partial<FileFacts>): boolean =>
  (etag ?? modified ?? digest) !== undefined;

/** For each validator that both have, whether it is the same in both. */
export function validatorsAgree(known: FileFacts, told: Partial<FileFacts>): boolean[] {
  // A proxy may mark a tag as weak and leave it otherwise alone.
  const tags = [known.etag, told.etag].map((tag) => tag?.replace(/^W\//, ''));
  const digestsCompare = known.digest?.split(':')[0] === told.digest?.split(':')[0];
  return [tags, [known.modified, told.modified], digestsCompare ? [known.digest, told.digest] : []].flatMap(([a, b]) =>
    a === undefined || b === undefined ? [] : [a === b],
  );
}

export const isOtherVersion = (known: FileFacts, told: Partial<FileFacts>): boolean =>
  validatorsAgree(known, told).includes(false) || known.encoding !== told.encoding;
