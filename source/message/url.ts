/** Parses an http or https URL, or gives undefined. */
export function parseHttpUrl(text: string, base?: string): URL | undefined {
  try {
    const url = new URL(text, base)
    return url.protocol === 'http:' || url.protocol === 'https:' ? url : undefined
  } catch {
    return undefined
  }
}

/** Header values are bytes. URL would take them for characters, and encode each as UTF-8 a second time. */
export function escapeBytes(value: string): string {
  return value.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`)
}

export const withoutBrackets = (hostname: string): string => hostname.replace(/^\[|\]$/g, '')

export const portOf = ({ port, protocol }: URL): string => port || (protocol === 'https:' ? '443' : '80')

/** The path and query of `url` at another origin. */
export const atOrigin = (origin: string, { pathname, search }: URL): string => origin + pathname + search
