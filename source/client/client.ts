import type { ParseOption } from '../parse/rule.js'
import { checkFunction } from '../report/mistake.js'
import type { Report } from '../report/report.js'
import { launch, refuse, type AnyCallback } from './delivery.js'
import { Family } from './family.js'
import type { Cancelable, Client, TypedOptions } from './interface.js'
import type { Options } from './options.js'
import { paginate, type PageOptions } from './paginate.js'
import type { ModeAfter } from './results.js'
import { callSettings, defaultSettings, mergeSettings, type Settings } from './settings.js'

type Entry = (...parameters: never[]) => unknown

/** Makes a client. Throws a TypeError for an option that is unknown or of the wrong kind. */
export function createClient<
  const Parse extends ParseOption = 'json',
  Raise extends boolean | undefined = undefined,
  Nullify extends boolean | undefined = undefined,
>(options?: TypedOptions<Parse, Raise, Nullify>): NoInfer<Client<Parse, ModeAfter<'report', Raise, Nullify>>>
export function createClient(options: Options = {}): unknown {
  const family = new Family()
  return clientOf(family, mergeSettings(defaultSettings(family.network), options, family.network))
}

/** Closures and not a class, so that a method still works when it is passed on by itself. */
function clientOf(family: Family, bound: Settings): object {
  const { network } = family

  function start(
    entry: Entry,
    method: string | undefined,
    url: unknown,
    options: Options | undefined,
    callback: AnyCallback | undefined,
  ): Cancelable {
    let settings: Settings
    try {
      if (callback !== undefined) checkFunction('the callback', callback)
      settings = callSettings(bound, url, options, network)
      if (method !== undefined) {
        if (options?.method !== undefined && settings.method !== method) {
          throw new TypeError(`${method.toLowerCase()}() cannot send ${settings.method}; use fetch()`)
        }
        settings.method = method
      }
    } catch (error) {
      return refuse(error as Error, typeof callback === 'function' ? callback : undefined)
    }
    return launch(family, settings, callback, entry)
  }

  const verb = (method: string): Entry =>
    function call(url?: unknown, options?: Options | AnyCallback, callback?: AnyCallback): Cancelable {
      if (typeof options === 'function') return start(call, method, url, undefined, options)
      return start(call, method, url, options, callback)
    }

  function fetch(options?: Options, callback?: AnyCallback): Cancelable {
    return start(fetch, undefined, undefined, options, callback)
  }

  return Object.freeze({
    fetch,
    get: verb('GET'),
    head: verb('HEAD'),
    post: verb('POST'),
    put: verb('PUT'),
    patch: verb('PATCH'),
    delete: verb('DELETE'),
    options: verb('OPTIONS'),
    paginate: (url?: string | URL, options?: Options & PageOptions<Report>) => paginate(family, bound, url, options),
    bind: (options: Options) => clientOf(family, mergeSettings(bound, options, network)),
    close: () => family.close(),
    destroy: () => family.destroy(),
  })
}
