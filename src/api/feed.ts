export const feedEndpoints = {};
