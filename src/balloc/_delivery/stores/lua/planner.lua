-- The planner's calls of a Store. For `publish`, ARGV[2] is the plan.
local function delete_tallies(last)
    call('XTRIM', 'balloc:tallies', 'MINID', whole(last) .. '-1')
end

if given.call == 'books' then
    local live = 0
    for _, worker in ipairs(call('ZRANGEBYSCORE', 'balloc:expires', whole(now), '+inf')) do
        live = live + call('HEXISTS', 'balloc:grace', worker)
    end
    return reply(call('HGETALL', 'balloc:spent'), live)
end

if not is_as_seen() then return reply(0) end
local read = amount_in('balloc:header', 'read')

if given.call == 'settle' then
    local deleted = math.max(amount_in('balloc:header', 'deleted'), given.saved)
    delete_tallies(given.saved)
    call('HSET', 'balloc:header', 'read', whole(math.max(read, given.read)),
         'deleted', whole(deleted))
    return reply(1)
end

call('SET', 'balloc:plan', ARGV[2])
if given.new_planner ~= given.planner then
    delete_tallies(read)
    call('HSET', 'balloc:header', 'planner', given.new_planner, 'read', 0, 'deleted', 0)
end
local made = call('HGET', 'balloc:header', 'made')
if made and made ~= given.made then
    call('HSET', 'balloc:header', 'made_before', whole(math.min(made, given.made)))
end
call('HSET', 'balloc:header', 'version', given.version, 'made', given.made, 'published', whole(now))
call('DEL', 'balloc:limits')
for account, limit in pairs(given.limits) do call('HSET', 'balloc:limits', account, whole(limit)) end
for _, account in ipairs(given.closed) do call('HDEL', 'balloc:spent', account) end
for _, account in ipairs(call('HKEYS', 'balloc:scarce')) do
    local is_finished = amount_in('balloc:limits', account) <= amount_in('balloc:spent', account)
    if is_finished then call('HDEL', 'balloc:scarce', account) end
end
local leased = call('HGETALL', 'balloc:leased')
for k = 1, #leased, 2 do
    local is_excess = tonumber(leased[k + 1]) > unspent(leased[k])
    if is_excess then call('HSETNX', 'balloc:scarce', leased[k], '') end
end
return reply(1)
