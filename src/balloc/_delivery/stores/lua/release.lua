-- Store.release_users. ARGV has the worker, the stamp, and each user's counts and seconds.
for k, user in ipairs(KEYS) do
    local has = redis.call('HMGET', user, 'holder', 'holds', 'stamp')
    if has[1] == ARGV[1] then
        redis.call('HSET', user, 'holds', math.max(has[2] - 1, 0))
        if tonumber(has[3]) < tonumber(ARGV[2]) then
            local seconds = ARGV[2 * k + 2]
            redis.call('HSET', user, 'counts', ARGV[2 * k + 1], 'stamp', ARGV[2])
            if redis.call('TTL', user) < tonumber(seconds) then redis.call('EXPIRE', user, seconds) end
        end
    end
end
