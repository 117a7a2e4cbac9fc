/** TTL plus hops is cut to this. */
export const MAX_QUERY_LIFE = 7;
/** A query with XML is a few hundred bytes, and each byte is copied to every neighbour. */
export const MAX_QUERY_PAYLOAD = 4096;
