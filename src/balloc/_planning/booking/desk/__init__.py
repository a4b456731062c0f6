"""The booking desk: what is left to sell, exactly and under the contracts' schedules."""

from balloc._planning.booking.desk.availability import Availability
from balloc._planning.booking.desk.bookable import Bookable
from balloc._planning.booking.desk.desk import BookingDesk, max_bookable

__all__ = ["Availability", "Bookable", "BookingDesk", "max_bookable"]
