-- Store.hold_users. KEYS are the users, and ARGV has the worker and the milliseconds.
local clock = redis.call('TIME')
local now, found = clock[1] * 1000 + math.floor(clock[2] / 1000), {}
for k, user in ipairs(KEYS) do
    local has = redis.call('HMGET', user, 'counts', 'holder', 'holds', 'until', 'stamp')
    local mine, ends = has[2] == ARGV[1], tonumber(has[4] or 0)
    local holds = ends > now and tonumber(has[3]) or 0
    found[k] = (mine or holds == 0) and (has[1] or '')
    if found[k] then
        redis.call('HSET', user, 'holder', ARGV[1], 'holds', holds + 1, 'stamp', mine and has[5] or 0,
                   'until', string.format('%.0f', math.max(ends, now + ARGV[2])))
        if redis.call('PTTL', user) < tonumber(ARGV[2]) then redis.call('PEXPIRE', user, ARGV[2]) end
    end
end
return found
