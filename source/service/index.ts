export { defineService } from './define-service.js'
export type { Endpoint, EndpointOptions, Service, ServiceMethod } from './interface.js'
export { resource, type ResourceSchemas } from './resource.js'
