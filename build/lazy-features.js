// Keeps the optional features out of what Node reads at import. Each of their functions is replaced by one of the same
// name that requires the feature's chunk on its first call.
import { readFileSync } from 'node:fs'
import { dirname, relative, resolve, sep } from 'node:path'

const INDEX = resolve('dist/index.js')
const FACADE = '?facade'
const LOADERS = '\0loaders'

/**
 * What a program sets up before it calls. `inherit` and the paths of a failure stay in the core, since they first run in
 * a busy process, which may have no file descriptor to spare.
 */
const FEATURE = /^(negotiate\/|service\/|adapters\/(?!inherit)|parse\/schema\/json-schema)/

const isFeature = (id) => FEATURE.test(relative('dist', id).replaceAll(sep, '/'))
/** The modules through which the main entry reaches a feature. Features import each other directly. */
const isGateway = (id) => id === INDEX || id === resolve('dist/parse/schema/schema.js')

/**
 * Each chunk holds all that its modules need and no earlier chunk has, since a file takes as long as 15 kB of code. The
 * core also takes the few lines that most negotiators share. Rollup cuts the other chunks.
 */
const CHUNKS = {
  core: ['index', 'negotiate/neutral', 'negotiate/outcomes', 'negotiate/auth/authorization'],
  store: ['negotiate/store'],
  resilient: ['negotiate/resilient'],
  oauth: ['negotiate/auth/client-credentials'],
}
const rootsOf = (chunk) => CHUNKS[chunk].map((name) => resolve(`dist/${name}.js`))

export function chunkOf(id, { getModuleInfo }) {
  if (id === INDEX) return undefined
  return Object.keys(CHUNKS).find((chunk) => {
    const needed = new Set(rootsOf(chunk))
    for (const module of needed) for (const imported of getModuleInfo(module).importedIds) needed.add(imported)
    return needed.has(id)
  })
}

/** Rollup would name a chunk after any one of the features in it. */
export function chunkFileName({ name, moduleIds }) {
  return `${Object.keys(CHUNKS).find((chunk) => moduleIds.includes(rootsOf(chunk).at(-1))) ?? name}-[hash].js`
}

export const lazyFeatures = {
  name: 'lazy-features',
  resolveId(name, importer) {
    if (name === LOADERS) return name
    if (!isGateway(importer)) return null
    const id = resolve(dirname(importer), name)
    return isFeature(id) ? id + FACADE : null
  },
  load(id) {
    if (id === LOADERS) return 'export const loaders = []'
    if (!id.endsWith(FACADE)) return null
    const feature = id.slice(0, -FACADE.length)
    const chunk = this.emitFile({ type: 'chunk', id: feature, preserveSignature: 'allow-extension' })
    // Any other kind of export is missing from the facade, and fails the build if a gateway imports it.
    const names = readFileSync(feature, 'utf8').match(/(?<=^export function )\w+/gm)
    return [
      `import { loaders } from '${LOADERS}';`,
      'let feature;',
      `const load = () => (feature ??= require(import.meta.ROLLUP_FILE_URL_${chunk}));`,
      'loaders.push(load);',
      ...names.map((name) => `export function ${name}(...parameters) { return load().${name}(...parameters); }`),
    ].join('\n')
  },
  resolveFileUrl: ({ relativePath }) => `'./${relativePath}'`,
  // After `jest.resetModules()`, a feature that loaded late would bring a second core, whose classes are not the first's.
  transform: (code, id) =>
    id === INDEX
      ? `${code}\nimport { loaders } from '${LOADERS}';\nif (process.env.JEST_WORKER_ID) for (const load of loaders) load();`
      : null,
}
